//! Seeded random rigs, as overrides of the presets.

pub use end_to_end::Dice;

/// A model that is wrong within what a lab would call inexact.
pub fn wrong_model(dice: &mut Dice) -> Vec<String> {
    vec![
        format!("simulation.frequency_error={}", dice.between(-0.12, 0.12)),
        format!("simulation.damping_error={}", dice.between(-0.5, 1.0)),
        format!("simulation.gain_error={}", dice.between(-0.1, 0.1)),
    ]
}

/// A signal path that the model lacks, for a rig whose displacement limit is `limit` µm.
pub fn signal_path(dice: &mut Dice, limit: f64) -> Vec<String> {
    let mut all = vec![
        format!("simulation.actuator.delay={} us", dice.between(0.0, 100.0)),
        format!(
            "simulation.actuator.bandwidth={} kHz",
            dice.between(1.0, 7.0)
        ),
        format!(
            "simulation.actuator.eddy_frequency={} kHz",
            dice.between(3.0, 30.0)
        ),
        format!(
            "simulation.actuator.nonlinearity={}",
            dice.between(0.0, 0.1)
        ),
        format!("simulation.sensor.delay={} us", dice.between(0.0, 600.0)),
        format!(
            "simulation.sensor.bandwidth={} kHz",
            dice.between(2.0, 40.0)
        ),
        format!(
            "simulation.sensor.offset={} um",
            dice.between(-0.4, 0.4) * limit
        ),
        format!("simulation.sensor.drift={} um/s", dice.between(-1.0, 1.0)),
        format!(
            "simulation.sensor.hum={} um",
            dice.between(0.0, 0.02) * limit
        ),
        format!(
            "simulation.sensor.hum_frequency={} Hz",
            dice.pick(&[50.0, 60.0, 100.0, 150.0]) + dice.between(-0.2, 0.2)
        ),
        format!(
            "simulation.sensor.runout={} um",
            dice.between(0.0, 0.02) * limit
        ),
        format!("simulation.sensor.cross_talk={}", dice.between(-0.05, 0.05)),
        format!(
            "simulation.resolution={} um",
            dice.between(0.0, 0.003) * limit
        ),
    ];
    all.retain(|_| dice.below(3) > 0);
    all
}

/// One mistake that the pre-flight check must find.
pub fn wrong_wiring(dice: &mut Dice) -> String {
    dice.pick(&[
        "simulation.sensor.gain=0",
        "simulation.sensor.gain=-1",
        "simulation.sensor.gain=10",
        "simulation.sensor.gain=0.1",
        "simulation.sensor.measures=z",
        "simulation.gain_error=-0.999",
        "simulation.gain_error=4",
    ])
    .into()
}
