//! Random bytes on the wire.

use controller::ethercat::{Bus, Link, frame};
use rig::{MemoryLink, Rig};

use super::failures::tampered;
use super::{Driver, MIXED, SLOW, plan};

/// Xorshift.
fn random(seed: u64) -> impl FnMut() -> usize {
    let mut state = seed.wrapping_mul(0x9E37_79B9_7F4A_7C15) | 1;
    move || {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        (state >> 16) as usize
    }
}

#[test]
fn corrupt_frames_in_either_direction_never_panic() {
    let plans = [plan("", &[]), plan(MIXED, &SLOW)];
    let mut opened = 0;
    for seed in 0..120 {
        let (plan, mut next) = (&plans[seed % 2], random(seed as u64));
        let rarity = [20, 300, 3000][seed % 3];
        let mut corrupt = |frame: &mut [u8], _| {
            for _ in 0..if next().is_multiple_of(rarity) {
                1 + next() % 8
            } else {
                0
            } {
                frame[next() % frame.len().min(64)] = next() as u8;
            }
        };
        if let Ok(bus) = tampered(plan, &mut corrupt) {
            opened += 1;
            let mut bus = Driver::new(bus, plan);
            bus.run(300);
            assert!(
                bus.inputs
                    .samples
                    .iter()
                    .all(|sample| sample.position.is_finite())
            );
        }
    }
    assert!(
        (20..110).contains(&opened),
        "both outcomes must be exercised, but {opened} came up"
    );
}

#[test]
fn after_random_datagrams_the_rig_still_serves_a_controller() {
    let plan = plan(MIXED, &SLOW);
    for seed in 0..10 {
        let mut next = random(seed);
        let mut bus = Driver::on(&plan);
        bus.run(5);
        let mut now = bus.io.link().now();
        for _ in 0..5000 {
            let mut frame = frame::Frame::default();
            let data: Vec<_> = (0..next() % [4, 16, 200, 1400][next() % 4])
                .map(|_| [0, 1, next() as u8][next() % 3])
                .collect();
            let register = [
                0,
                0x120,
                0x400,
                0x500,
                0x600,
                0x800,
                0x810,
                0x900,
                0x980,
                0x9A0,
                0x1000,
                0x2FF0,
                next(),
            ][next() % 13]
                + next() % 4 * (next() % 8);
            frame.push(
                next() as u8 % 16,
                0,
                [0, 0x1000 + next() as u16 % 8, next() as u16][next() % 3],
                register as u16,
                &data,
            );
            now += next() as u64 % 50_000;
            bus.rig().pass(frame.bytes_mut(), now);
            bus.rig().pass(&mut data.clone(), now);
        }
        let mut rig = std::mem::replace(bus.rig(), Rig::new(&plan.rig));
        rig.twins.iter_mut().for_each(rig::Twin::power_cycle);
        let mut link = MemoryLink::lock_step(rig);
        link.wait_until(now);
        assert_eq!(
            Driver::new(Bus::open(link, plan.rig.layout.clone()).unwrap(), &plan).run(5),
            []
        );
    }
}
