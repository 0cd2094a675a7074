//! Set-ups, and a controller wired to the software plant by hand.

use std::f64::consts::TAU;

use controller::io::{Inputs, Io, Outputs, Trouble};
use controller::plant::{FaultKind, InjectedFault, Simulation, SoftwarePlant};
use controller::record::{CycleRecord, Sample};
use controller::settings::{Limits, Robot, Timing};
use controller::{Coefficients, Command, Controller, Settings};
use sim_core::Axis;
use sim_core::cutting::{ChipLaw, Cut, EdgeForce, Interrupted, Milling, MillingDirection, Process};
use sim_core::magnet::{Coils, Magnet, Pull};
use sim_core::structure::{Mode, Structure};
use sim_core::support::Support;

/// The dummy tool of Toth and Stepan at 30,000 rpm, stable below 8.26 mm, with a steady force.
pub fn dummy_tool(depth: f64) -> Settings {
    let mode = Mode {
        mass: 5e-3,
        damping: 4.0,
        stiffness: 2e6,
        shape: Axis::X.unit(),
    };
    let cut = Interrupted {
        contact_ratio: 0.08,
        coefficient: 2.5e8,
        steady_force: 5.0,
        direction: Axis::X,
        loss_of_contact: false,
    };
    Settings {
        cut: Some(Cut {
            teeth: 4,
            speed: 500.0 * TAU,
            depth,
            process: Process::Interrupted(cut),
        }),
        ..Settings::new(
            Timing::new(100e-6, 10),
            Limits::new(200.0, 100e-6),
            Structure::new(&[mode]).unwrap(),
        )
    }
}

/// A stable cut on the dummy tool, preloaded by a support so that force acts in every sample.
pub fn preloaded() -> Settings {
    Settings {
        support: Some(Support {
            force: 10.0,
            ..Support::new(0.8, 20e-6)
        }),
        ..dummy_tool(5e-3)
    }
}

pub fn with_magnet(settings: Settings) -> Settings {
    let magnet = Magnet {
        coils: Coils::Opposed { bias: 2.0 },
        pull: Pull::Formula(5e-7),
        gap: 5e-4,
        max_current: 12.0,
        rated_current: 3.0,
        i2t: 20.0,
    };
    Settings {
        magnet: Some(magnet),
        ..settings
    }
}

/// A robot on a thin wall in a real cut.
pub fn robot() -> Settings {
    let wall = Mode::from_frequency(100.0, 0.02, 2.5, Axis::Y.unit());
    let law = ChipLaw::Linear(EdgeForce {
        tangential: 7e8,
        normal: 2e8,
        axial: 0.0,
    });
    let milling = Milling::new(MillingDirection::Down, 0.2, 8e-5, law);
    let mut settings = Settings {
        robot: Some(Robot::default()),
        cut: Some(Cut {
            teeth: 2,
            speed: 70.0 * TAU,
            depth: 2e-3,
            process: Process::Milling(milling),
        }),
        emulate: false,
        support: Some(Support {
            force: 80.0,
            direction: Axis::Y,
            ..Support::new(0.7, 750e-6)
        }),
        ..Settings::new(
            Timing::new(250e-6, 1),
            Limits::new(300.0, 1e-3),
            Structure::new(&[wall]).unwrap(),
        )
    };
    settings.actuator.lag = 4e-4;
    settings
}

pub fn fault(kind: FaultKind, at: f64, duration: Option<f64>) -> Simulation {
    Simulation {
        faults: vec![InjectedFault {
            duration,
            ..InjectedFault::new(kind, at)
        }],
        ..Simulation::default()
    }
}

pub struct Bench {
    pub controller: Controller,
    pub plant: SoftwarePlant,
    pub outputs: Outputs,
    pub samples: Vec<Sample>,
    pub record: CycleRecord,
    pub cycle: u64,
    inputs: Inputs,
    stalls: Vec<std::ops::Range<u64>>,
}

impl Bench {
    pub fn idle(settings: &Settings, simulation: &Simulation) -> Self {
        let stalls = simulation
            .faults
            .iter()
            .filter(|fault| fault.kind == FaultKind::LoopStall);
        Self {
            controller: Controller::new(&Coefficients::new(settings).unwrap()),
            plant: SoftwarePlant::new(settings, simulation),
            inputs: Inputs::new(settings.timing.samples),
            outputs: Outputs::safe(settings.timing.samples),
            samples: Vec::new(),
            record: CycleRecord::default(),
            cycle: 0,
            stalls: stalls.map(|fault| fault.cycles(&settings.timing)).collect(),
        }
    }

    pub fn started(settings: &Settings, simulation: &Simulation) -> Self {
        let mut bench = Self::idle(settings, simulation);
        bench.start();
        bench
    }

    pub fn start(&mut self) {
        self.controller.command(&Command::Arm);
        self.controller.command(&Command::Start);
    }

    pub fn apply(&mut self, settings: &Settings) {
        self.controller
            .command(&Command::Apply(Coefficients::new(settings).unwrap()));
    }

    /// One cycle, in which `tamper` may change what the sensors read.
    pub fn step_with(&mut self, tamper: impl FnOnce(&mut Inputs)) {
        if self.stalls.iter().any(|stall| stall.contains(&self.cycle)) {
            self.inputs.trouble = Some(Trouble::Missed);
        } else {
            self.plant
                .exchange(self.cycle, &self.outputs, &mut self.inputs);
        }
        tamper(&mut self.inputs);
        self.record = self.controller.step(&self.inputs, &mut self.outputs);
        self.samples.extend(self.controller.samples());
        self.cycle += 1;
    }

    pub fn run(&mut self, cycles: u64) {
        (0..cycles).for_each(|_| self.step_with(|_| {}));
    }

    /// Runs until `done`, which must come within `most` cycles.
    #[track_caller]
    pub fn run_until(&mut self, most: u64, mut done: impl FnMut(&Self) -> bool) {
        for _ in 0..most {
            self.run(1);
            if done(self) {
                return;
            }
        }
        panic!("not within {most} cycles: {:?}", self.record);
    }

    pub fn fault(&self) -> Option<&'static str> {
        self.record.state.fault().map(|fault| fault.name())
    }

    /// Runs until a fault latches, and returns its name.
    #[track_caller]
    pub fn run_to_fault(&mut self, most: u64) -> &'static str {
        self.run_until(most, |bench| bench.fault().is_some());
        self.fault().unwrap()
    }
}
