//! Chooses the PDOs of a CiA 402 drive: among its fixed ones, and by filling its free ones.

use controller::ethercat::device::{AXIS_STRIDE, Mapping};
use controller::ethercat::profile::{Entry, Object};
use controller::ethercat::{DriveObject, Profile, Signal, Wire};

use super::model::{DeviceDescription, PdoDescription};
use DriveObject::{
    ActualPosition, ActualTorque, ControlWord, Mode, ModeDisplay, StatusWord, TargetPosition,
    TargetTorque,
};

/// The most steps of a search, which a drive with hundreds of fixed PDOs could otherwise exceed.
const BUDGET: usize = 200_000;

/// What one axis of a drive is used for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DriveJob {
    /// The axis, from 0.
    pub axis: usize,
    /// Whether it presses on the workpiece. If not, it only follows positions.
    pub presses: bool,
}

impl DriveJob {
    /// Whether it cannot do without `object`. The mode of an axis that never changes it is set by
    /// SDO, and one that is not displayed is taken on trust.
    pub fn requires(self, object: DriveObject) -> bool {
        match object {
            ControlWord | StatusWord | TargetPosition | ActualPosition => true,
            Mode | TargetTorque | ActualTorque => self.presses,
            ModeDisplay => false,
        }
    }

    /// The objects that can carry `object` on this axis, the best first.
    fn carriers(self, object: DriveObject) -> impl Iterator<Item = Object> {
        let shift = self.axis as u16 * AXIS_STRIDE;
        (object.indices().iter()).map(move |index| Object(index + shift, 0))
    }
}

/// A drive's `wire` to one of the standard's objects, moved to the object that `profile` maps for
/// it. Any other wire stays as it is.
pub fn mapped_wire(wire: Wire, profile: &Profile) -> Option<Wire> {
    let Signal::Drive(_, object) = wire.signal else {
        return Some(wire);
    };
    let shift = wire.object.0.wrapping_sub(object as u16);
    let moved = object.indices().iter().map(|index| Wire {
        object: Object(index.wrapping_add(shift), 0),
        ..wire
    });
    moved.into_iter().find(|it| it.place(profile, 1).is_some())
}

/// Why no PDOs fit.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Misfit {
    /// These objects are in no PDO that can be assigned, and cannot be mapped.
    Lacks(Vec<(DriveObject, Object)>),
    /// Each of these can be carried, but not all at once.
    Crowded(Vec<Object>),
}

/// The PDOs of each SyncManager that carry what the `jobs` need. The `default` ones are kept in
/// each direction where they do, as the vendor has tried those most.
pub(super) fn choose(
    device: &DeviceDescription,
    jobs: &[DriveJob],
    default: &[Vec<Mapping>],
) -> Result<Vec<Vec<Mapping>>, Misfit> {
    let searches = [true, false].map(|is_output| PdoSearch::new(device, jobs, is_output));
    let lacking: Vec<_> = searches.iter().flat_map(PdoSearch::lacking).collect();
    if !lacking.is_empty() {
        return Err(Misfit::Lacks(lacking));
    }
    let mut blocks = default.to_vec();
    for mut search in searches {
        let is_default = |&(job, object): &(DriveJob, DriveObject)| {
            let entries = default.iter().flatten().flat_map(|it| &it.entries);
            (entries.map(|entry| entry.object)).any(|it| Some(it) == job.carriers(object).next())
        };
        if search.needs.iter().all(is_default) {
            continue;
        }
        search.visit(0, 0);
        let Some((_, chosen)) = search.best.take() else {
            let required = (search.needs.iter()).filter(|(job, object)| job.requires(*object));
            let objects = required.filter_map(|(job, object)| job.carriers(*object).next());
            return Err(Misfit::Crowded(objects.collect()));
        };
        let managers = &device.profile.sync_managers;
        for (block, pdos) in blocks.iter_mut().enumerate() {
            if managers[block].is_output() == search.is_output {
                let own = chosen.iter().filter(|it| it.0 == block);
                *pdos = own.map(|it| it.1.clone()).collect();
            }
        }
    }
    Ok(blocks)
}

/// Less is better: what is missing or substituted; whether fixed and free PDOs are mixed, which
/// some drives forbid without saying so; the PDOs; those that are written; and the bits.
type Cost = (usize, bool, usize, usize, usize);

/// A search through the ways to carry the objects of one direction.
struct PdoSearch<'a> {
    device: &'a DeviceDescription,
    is_output: bool,
    /// In an order that aligns the words of a free PDO.
    needs: Vec<(DriveJob, DriveObject)>,
    /// The PDOs that are taken as they are.
    whole: Vec<&'a PdoDescription>,
    /// The free PDOs that are assigned in any case.
    obligatory: Vec<&'a PdoDescription>,
    /// The entries that are left for free PDOs, each with its axis.
    loose: Vec<(usize, Entry)>,
    /// The best so far, with the place of each PDO's SyncManager.
    best: Option<(Cost, Vec<(usize, Mapping)>)>,
    steps: usize,
}

/// The axis whose objects a PDO has by default.
fn axis_of(pdo: &PdoDescription) -> Option<usize> {
    let mut indices = pdo.pdo.entries.iter().map(|entry| entry.object.0);
    let index = indices.find(|it| (0x6000..0xA000).contains(it))?;
    Some(usize::from((index - 0x6000) / AXIS_STRIDE))
}

impl<'a> PdoSearch<'a> {
    fn new(device: &'a DeviceDescription, jobs: &[DriveJob], is_output: bool) -> Self {
        let objects = if is_output {
            [ControlWord, TargetTorque, TargetPosition, Mode]
        } else {
            [StatusWord, ActualTorque, ActualPosition, ModeDisplay]
        };
        let needs = (jobs
            .iter()
            .flat_map(|&job| objects.map(|object| (job, object))))
        .filter(|&(job, object)| job.presses || object != TargetTorque);
        // An axis that is not used keeps its default PDOs, as a controller that wrote none would.
        let is_idle = |it: &PdoDescription| {
            axis_of(it).is_some_and(|axis| jobs.iter().all(|job| job.axis != axis))
        };
        let kept = device.pdos.iter().filter(|pdo| {
            let is_default = pdo.default_block.is_some();
            pdo.is_output == is_output
                && is_default
                && (pdo.is_mandatory || !device.can_assign || is_idle(pdo))
        });
        let (obligatory, whole) = kept.partition(|it| device.is_free(it) && !is_idle(it));
        Self {
            device,
            is_output,
            needs: needs.collect(),
            whole,
            obligatory,
            loose: Vec::new(),
            best: None,
            steps: 0,
        }
    }

    /// The PDOs of this direction that could be assigned besides, the free ones or the others.
    fn optional(&self, are_free: bool) -> impl Iterator<Item = &'a PdoDescription> + use<'a> {
        let (device, is_output) = (self.device, self.is_output);
        device.pdos.iter().filter(move |pdo| {
            device.can_assign && pdo.is_output == is_output && device.is_free(pdo) == are_free
        })
    }

    fn mappable(&self, object: Object) -> Option<Entry> {
        let has_free = !self.obligatory.is_empty() || self.optional(true).next().is_some();
        (self.device.mappable(object, self.is_output)).filter(|_| has_free)
    }

    fn lacking(&self) -> Vec<(DriveObject, Object)> {
        let is_offered = |object| {
            let mut fixed = self.whole.iter().copied().chain(self.optional(false));
            fixed.any(|it| it.holds(object)) || self.mappable(object).is_some()
        };
        let lacks = |&(job, object): &(DriveJob, DriveObject)| {
            let is_lacking = job.requires(object) && !job.carriers(object).any(is_offered);
            Some((object, job.carriers(object).next()?)).filter(|_| is_lacking)
        };
        self.needs.iter().filter_map(lacks).collect()
    }

    /// Whether `new` can be assigned with `others`. No output may be sent twice.
    fn fits(&self, new: &PdoDescription, others: &[&PdoDescription]) -> bool {
        let repeats = |other: &PdoDescription| {
            let mut objects = new.pdo.entries.iter().map(|entry| entry.object);
            self.is_output
                && !self.device.is_free(new)
                && !self.device.is_free(other)
                && objects.any(|it| it.0 >= 0x1000 && other.holds(it))
        };
        (others.iter())
            .all(|it| it.pdo.index != new.pdo.index && !it.conflicts_with(new) && !repeats(it))
    }

    /// Tries each way to meet the needs from `next` on, with `penalty` for those before.
    fn visit(&mut self, next: usize, penalty: usize) {
        self.steps += 1;
        let so_far = (
            penalty,
            false,
            self.whole.len() + self.obligatory.len(),
            0,
            0,
        );
        if self.steps > BUDGET || self.best.as_ref().is_some_and(|best| best.0 <= so_far) {
            return;
        }
        let Some(&(job, need)) = self.needs.get(next) else {
            return self.conclude(penalty);
        };
        for (rank, object) in job.carriers(need).enumerate() {
            // A substitute is worse than doing without all that is optional.
            let penalty = penalty + 10 * rank;
            if self.whole.iter().any(|it| it.holds(object)) {
                return self.visit(next + 1, penalty);
            }
            if let Some(entry) = self.mappable(object) {
                self.loose.push((job.axis, entry));
                self.visit(next + 1, penalty);
                self.loose.pop();
            }
            for pdo in self.optional(false).filter(|it| it.holds(object)) {
                let is_new = self.loose.iter().all(|it| !pdo.holds(it.1.object));
                if is_new && self.fits(pdo, &self.whole) && self.fits(pdo, &self.obligatory) {
                    self.whole.push(pdo);
                    self.visit(next + 1, penalty);
                    self.whole.pop();
                }
            }
        }
        if !job.requires(need) {
            self.visit(next + 1, penalty + 1);
        }
    }

    /// Keeps the present choice if it fits the SyncManagers and is the best so far.
    fn conclude(&mut self, penalty: usize) {
        let device = self.device;
        let managers = &device.profile.sync_managers;
        let usual =
            (managers.iter()).position(|it| it.is_output() == self.is_output && !it.is_virtual);
        let (Some(usual), Some(filled)) = (usual, self.fill_free()) else {
            return;
        };
        let whole = self.whole.iter().map(|&it| (it, it.pdo.entries.clone()));
        let place = |(pdo, entries): (&PdoDescription, Vec<Entry>)| {
            let mut mapping = device.mapping(pdo, 0);
            mapping.entries = entries;
            (pdo.default_block.unwrap_or(usual), mapping)
        };
        let mut chosen: Vec<_> = whole.chain(filled).map(place).collect();
        // An assignment that cannot be written stays in the order of the file.
        chosen.sort_by_key(|it| {
            device
                .pdos
                .iter()
                .position(|pdo| pdo.pdo.index == it.1.index)
        });
        let bits_of = |it: &(usize, Mapping)| bits(&it.1.entries);
        let has_room = |block: usize| {
            let (own, capacity) = (
                chosen.iter().filter(|it| it.0 == block),
                device.capacity(block),
            );
            own.clone().count() <= capacity.pdos
                && own.map(bits_of).sum::<usize>().div_ceil(8) <= capacity.bytes
        };
        let written = chosen.iter().filter(|it| it.1.is_written).count();
        let is_mixed = (1..chosen.len()).contains(&written);
        let cost = (
            penalty,
            is_mixed,
            chosen.len(),
            written,
            chosen.iter().map(bits_of).sum(),
        );
        if (0..managers.len()).all(has_room) && self.best.as_ref().is_none_or(|best| cost < best.0)
        {
            self.best = Some((cost, chosen));
        }
    }

    /// Puts the loose entries in free PDOs, opening a further one only when those open are full.
    fn fill_free(&self) -> Option<Vec<(&'a PdoDescription, Vec<Entry>)>> {
        let device = self.device;
        let mut open: Vec<_> = self.obligatory.iter().map(|&it| (it, Vec::new())).collect();
        let mut loose = self.loose.clone();
        // Single bytes go last, so that they shift no word.
        loose.sort_by_key(|it| it.1.bits == 8);
        for (axis, entry) in loose {
            let pad = (device.padding.filter(|_| entry.bits == 8))
                .map(|it| it[usize::from(self.is_output)]);
            let group: Vec<_> = [entry].into_iter().chain(pad).collect();
            let takes = |pdo: &PdoDescription, entries: &[Entry]| {
                axis_of(pdo).is_none_or(|own| own == axis)
                    && entries.len() + group.len() <= device.most_entries(pdo)
                    && (device.largest_pdo).is_none_or(|it| bits(entries) + bits(&group) <= 8 * it)
            };
            if let Some((_, entries)) = open.iter_mut().find(|it| takes(it.0, &it.1)) {
                entries.extend(group);
                continue;
            }
            let taken: Vec<_> =
                (self.whole.iter().copied().chain(open.iter().map(|it| it.0))).collect();
            let candidates =
                (self.optional(true)).filter(|it| takes(it, &[]) && self.fits(it, &taken));
            // The roomiest, since it may exclude the others.
            let roomiest =
                candidates.min_by_key(|it| 8_usize.saturating_sub(device.most_entries(it)));
            open.push((roomiest?, group));
        }
        Some(open)
    }
}

fn bits(entries: &[Entry]) -> usize {
    entries.iter().map(|entry| usize::from(entry.bits)).sum()
}
