//! A lab's own force law, behind the guard: active damping of the dummy tool.
//!
//! `cargo run --example own_law` runs it on the software plant. For a bus, give the runner the
//! `Io` of `controller::ethercat` instead, and call `runner::request_privileges` on its thread.

use std::error::Error;
use std::time::Duration;

use controller::plant::{Simulation, SoftwarePlant};
use controller::runner::{Plan, Rings, Runner};
use controller::settings::{Limits, Timing};
use controller::{Coefficients, Command, Controller, ForceLaw, Prediction, Settings};
use sim_core::structure::{Mode, Structure};
use sim_core::{Axis, Vec3};

/// A viscous damper, in N s/m. It sees the velocity at the instant its force will act.
struct Damper(f64);

impl ForceLaw for Damper {
    fn force(&mut self, prediction: &Prediction) -> Vec3 {
        prediction.velocity * -self.0
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let mode = Mode {
        mass: 5e-3,
        damping: 4.0,
        stiffness: 2e6,
        shape: Axis::X.unit(),
    };
    let structure = Structure::new(&[mode]).ok_or("too many modes")?;
    let settings = Settings::new(
        Timing::new(100e-6, 10),
        Limits::new(200.0, 100e-6),
        structure,
    );
    let coefficients = Coefficients::new(&settings)?;

    // The last one is a mistake: it asks for more force than the limit.
    for damping in [0.0, 20.0, 1e6] {
        let controller = Controller::new(&coefficients).with_law(Damper(damping));
        let plant = SoftwarePlant::new(&settings, &Simulation::default());
        let mut rings = Rings::new()?;
        let (loop_end, mut supervisor) = rings.split();
        if !(supervisor.send(&Command::Arm) && supervisor.send(&Command::Start)) {
            return Err("the command ring is full".into());
        }
        let mut runner = Runner::new(controller, plant, Plan::new(30), loop_end);

        let (mut samples, mut stop) = (Vec::new(), None);
        let outcome = std::thread::scope(|scope| {
            let thread = scope.spawn(|| runner.run());
            loop {
                let ended = thread.is_finished();
                while let Some((record, _)) =
                    supervisor.receive(settings.timing.samples, &mut samples)
                {
                    stop = record.stop;
                }
                if ended {
                    break thread.join().map_err(|_| "the loop thread panicked");
                }
                std::thread::sleep(Duration::from_millis(1));
            }
        })?;

        let last_wave = samples
            .iter()
            .rev()
            .take(32)
            .map(|sample| sample.reading.position.peak());
        let left = last_wave.fold(0.0, f64::max) * 1e6;
        match (outcome.fault, stop) {
            (None, Some(_)) => {
                println!("{damping} N s/m: the loop stopped the law short of the limits")
            }
            (None, None) => println!("{damping} N s/m: {left:.3} µm of the tap is left after 3 ms"),
            (Some(fault), _) => {
                println!("{damping} N s/m: the guard dropped the force, because {fault}")
            }
        }
    }
    Ok(())
}
