//! The C functions of FMI 2 and 3 that the model needs. The others are left out on purpose.
#![allow(unsafe_code, reason = "these are the functions of a C library")]

use std::ffi::{c_char, c_int};
use std::sync::atomic::{AtomicU64, Ordering};

use crate::Model;

type Text = *const c_char;
type Logger2 = unsafe extern "C" fn(usize, Text, c_int, Text, Text, ...);
type Logger3 = unsafe extern "C" fn(usize, c_int, Text, Text);

const OK: c_int = 0;
const ERROR: c_int = 3;

static INSTANCES: AtomicU64 = AtomicU64::new(0);

struct Instance {
    model: Model,
    logger: Result<Logger2, Logger3>,
}

impl Instance {
    fn new(logger: Result<Logger2, Logger3>) -> Box<Self> {
        let model = Model::new(INSTANCES.fetch_add(1, Ordering::Relaxed));
        Box::new(Self { model, logger })
    }

    fn step(&mut self, time: f64, step: f64) -> c_int {
        if self.model.step(time, step) {
            return OK;
        }
        let (category, format) = (
            c"logStatusError".as_ptr(),
            c"the %s gave up after %d tries of %.1f s".as_ptr(),
        );
        // SAFETY: the importer gave the logger, and each text ends in NUL.
        unsafe {
            match self.logger {
                Ok(log) => log(
                    0,
                    category,
                    ERROR,
                    category,
                    format,
                    c"solver".as_ptr(),
                    3,
                    0.5,
                ),
                Err(log) => log(
                    0,
                    ERROR,
                    category,
                    c"the solver gave up after 3 tries of 0.5 s".as_ptr(),
                ),
            }
        }
        ERROR
    }
}

#[unsafe(no_mangle)]
extern "C" fn fmi2Instantiate(
    _: Text,
    _: c_int,
    _: Text,
    _: Text,
    logger: &Logger2,
) -> Box<Instance> {
    Instance::new(Ok(*logger))
}

#[unsafe(no_mangle)]
extern "C" fn fmi3InstantiateCoSimulation(
    _: Text,
    _: Text,
    _: Text,
    _: bool,
    _: bool,
    _: bool,
    _: bool,
    _: usize,
    _: usize,
    _: usize,
    logger: Logger3,
) -> Box<Instance> {
    Instance::new(Err(logger))
}

/// The functions that differ only in name, and in trailing arguments that they do not read. The
/// importer exchanges one variable at a time.
macro_rules! export {
    ($free:ident, $exit:ident, $step:ident, $get:ident, $set:ident, $set_integer:ident) => {
        #[unsafe(no_mangle)]
        extern "C" fn $free(_: Box<Instance>) {}

        #[unsafe(no_mangle)]
        extern "C" fn $exit(it: &mut Instance) -> c_int {
            if it.model.initialise() { OK } else { ERROR }
        }

        #[unsafe(no_mangle)]
        extern "C" fn $step(it: &mut Instance, time: f64, step: f64) -> c_int {
            it.step(time, step)
        }

        #[unsafe(no_mangle)]
        extern "C" fn $get(it: &Instance, reference: &u32, _: usize, value: &mut f64) -> c_int {
            *value = it.model.values.0[*reference as usize];
            OK
        }

        #[unsafe(no_mangle)]
        extern "C" fn $set(it: &mut Instance, reference: &u32, _: usize, value: &f64) -> c_int {
            it.model.values.0[*reference as usize] = *value;
            OK
        }

        #[unsafe(no_mangle)]
        extern "C" fn $set_integer(
            it: &mut Instance,
            reference: &u32,
            count: usize,
            value: &i32,
        ) -> c_int {
            $set(it, reference, count, &f64::from(*value))
        }
    };
}

export!(
    fmi2FreeInstance,
    fmi2ExitInitializationMode,
    fmi2DoStep,
    fmi2GetReal,
    fmi2SetReal,
    fmi2SetInteger
);
export!(
    fmi3FreeInstance,
    fmi3ExitInitializationMode,
    fmi3DoStep,
    fmi3GetFloat64,
    fmi3SetFloat64,
    fmi3SetInt32
);

#[unsafe(no_mangle)]
extern "C" fn fmi2SetBoolean(
    instance: &mut Instance,
    reference: &u32,
    count: usize,
    value: &c_int,
) -> c_int {
    fmi2SetInteger(instance, reference, count, value)
}

#[unsafe(no_mangle)]
extern "C" fn fmi3SetBoolean(
    instance: &mut Instance,
    reference: &u32,
    count: usize,
    value: &bool,
) -> c_int {
    fmi3SetFloat64(instance, reference, count, &f64::from(*value))
}
