//! `hil-bench rig`.

use controller::ethercat::{RawSocket, is_veth};
use controller::runner::request_device_privileges;
use lab::bus::BusPlan;
use lab::error::{Error, Result};
use rig::{Observed, Rig};
use serde::Serialize;
use units::{Force, Time};

use crate::flags::ConfigArgs;
use crate::output::Exit;
use crate::output::{print, print_json};

/// How long the actuator must rest before that is reported, in ns.
const QUIET: u64 = 500_000_000;

/// Serve the virtual rig on a network interface, until stopped
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  hil-bench rig robot-assisted --interface ecat-rig &\n  \
    hil-bench run robot-assisted --io ethercat --interface ecat"
)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    /// The interface, such as one end of a veth pair
    #[arg(long, value_name = "NAME")]
    interface: String,
    /// Let time pass only as the controller asks, instead of with the wall clock (veth only)
    #[arg(long)]
    lock_step: bool,
    /// Answer on this CPU under real-time priority. On the loop's own CPU, fewest frames are lost
    #[arg(long, value_name = "NUMBER", conflicts_with = "lock_step")]
    cpu: Option<usize>,
    /// When stopped, print one JSON object, in SI units, instead of the summary
    #[arg(long)]
    json: bool,
}

/// What the plant went through under the last controller.
#[derive(Serialize)]
struct Summary {
    version: u32,
    frames: u64,
    peak_force_n: f64,
    final_force_n: f64,
    /// How long the actuator was still driven after the last frame.
    driven_after_last_frame_s: f64,
    watchdog_s: f64,
}

pub fn execute(args: Args) -> Result<Exit> {
    let setup = args.config.setup()?;
    let runnable = setup.runnable()?;
    runnable.check_fmu(&setup)?;
    let plan = BusPlan::new(setup.document(), &runnable.settings, &runnable.simulation)?;
    let socket = RawSocket::claim(&args.interface).map_err(Error::input)?;
    if args.lock_step && !is_veth(&args.interface) {
        return Err(Error::input(format!(
            "--lock-step: {} is not a veth; leave the flag out",
            args.interface
        )));
    }
    let stop = lab::interrupt::catch();
    let mut rig = Rig::new(&plan.rig);
    runnable.fmu_outcome(&setup)?;
    let names: Vec<_> = plan
        .rig
        .layout
        .devices()
        .iter()
        .map(|profile| profile.name.as_str())
        .collect();
    tracing::info!(
        "serving {} on {}; Ctrl-C stops",
        names.join(", "),
        args.interface
    );
    let granted = args.cpu.map(request_device_privileges);
    if granted.is_some_and(|granted| !granted.fifo || granted.cpu.is_none()) {
        tracing::warn!(
            "--cpu: the rig did not get real-time priority on that CPU; see `hil-bench doctor`"
        );
    }
    let stay_awake = granted.is_none();
    let (mut was_driven, mut outcome) = (false, Ok(()));
    rig::serve(&mut rig, socket, args.lock_step, stay_awake, stop, |rig| {
        if let Err(error) = runnable.fmu_outcome(&setup) {
            tracing::warn!("{error}; the sensor reads out of range until the next controller");
            outcome = Err(error);
        }
        let is_driven = rig.was_driven_within(QUIET);
        if is_driven != std::mem::replace(&mut was_driven, is_driven) {
            tracing::info!(
                "{}",
                if is_driven {
                    "a controller is driving the actuator"
                } else {
                    "the actuator is off"
                }
            );
        }
    });

    let Observed {
        frames,
        peak_force,
        last_frame,
        last_driven,
        ..
    } = rig.observed;
    let summary = Summary {
        version: 1,
        frames,
        peak_force_n: peak_force,
        final_force_n: rig.world().actuator_force().peak(),
        driven_after_last_frame_s: last_driven.saturating_sub(last_frame) as f64 * 1e-9,
        watchdog_s: plan.rig.layout.watchdog() as f64 * 1e-9,
    };
    if args.json {
        print_json(&summary)?;
    } else if frames > 0 {
        print(format_args!(
            "The last controller sent {frames} frames. The force peaked at {} and is now {}.\n\
             The actuator was driven for {} after the last frame; the watchdog allows {}.",
            Force(peak_force),
            Force(summary.final_force_n),
            Time(summary.driven_after_last_frame_s),
            Time(summary.watchdog_s)
        ))?;
    }
    outcome.map(|()| Exit::Done)
}
