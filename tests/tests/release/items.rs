//! The released items of sim-core and controller, used as a user's program may use them.
//!
//! The compiler is the test. It fails on a changed signature, field or trait, and on a new field or
//! variant in an exhaustive type. Put the new thing beside the old one instead.
#![allow(
    unused,
    deprecated,
    dropping_copy_types,
    dropping_references,
    clippy::all
)]

use std::error::Error;
use std::fmt::{Debug, Display};
use std::panic::{RefUnwindSafe, UnwindSafe};

use controller::clock::HostTime;
use controller::io::{Inputs, Outputs};
use serde::Serialize;
use serde::de::DeserializeOwned;

fn any<T>() -> T {
    unreachable!("nothing here is run")
}

/// A struct that has exactly these fields.
macro_rules! fields {
    ($name:path { $($field:tt: $type:ty),* }) => {
        const _: fn() = || {
            use $name as It;
            let _ = It { $($field: any::<$type>()),* };
        };
    };
}

/// A struct that has these fields, and may have more.
macro_rules! some_fields {
    ($name:path { $($field:tt: $type:ty),* }) => {
        const _: fn($name) = |it| { $(let _: &$type = &it.$field;)* };
    };
}

/// An enum that has exactly these variants or, with `_`, may have more.
macro_rules! variants {
    ($name:path { $($variant:ident $({ $($field:tt: $type:ty),* })?),* } $(, $rest:tt)?) => {
        const _: fn($name) = |it| {
            use $name as It;
            $(let _ = It::$variant { $($($field: any::<$type>()),*)? };)*
            match it { $(It::$variant { .. } => {})* $($rest => {})? }
        };
    };
}

macro_rules! call {
    ($($name:ident)::+ $(::<$generic:ty>::$method:ident)? ($($argument:ident: $type:ty),*) -> $result:ty) => {
        const _: () = {
            fn call($($argument: $type),*) {
                let _: $result = $($name)::+ $(::<$generic>::$method)? ($($argument),*);
            }
        };
    };
}

macro_rules! constant {
    ($name:path: $type:ty) => {
        const _: fn() = || drop::<$type>($name);
    };
}

macro_rules! traits {
    ($name:ty: $($bounds:tt)*) => {
        const _: fn() = || {
            fn has<T: $($bounds)*>() {}
            has::<$name>();
        };
    };
}

include!("../../stored/0.1.0/sim-core.items");
include!("../../stored/0.1.0/controller.items");
include!("../../stored/8a1d352/sim-core.items");
include!("../../stored/8a1d352/controller.items");

/// A user's own rig and link, with no more methods than were required.
struct Own;

impl controller::io::Io for Own {
    fn due(&mut self, _: u64) -> Option<HostTime> {
        None
    }
    fn exchange(&mut self, _: u64, _: &Outputs, _: &mut Inputs) {}
    fn shut_down(&mut self) {}
}

impl controller::ethercat::Link for Own {
    fn send(&mut self, _: &[u8]) {}
    fn receive(&mut self, _: &mut [u8; 1514], _: HostTime) -> Option<usize> {
        None
    }
}
