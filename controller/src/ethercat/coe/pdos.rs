//! Sets a device's PDOs, and compares them with what it then lists.

use super::sdo::{Sdo, SdoError, if_offered};
use crate::ethercat::device::{Assignment, Mapping};
use crate::ethercat::profile::{Entry, Object};

/// Why a device's process data is not the one expected. The text follows the device's name.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum PdoError {
    #[error(transparent)]
    Sdo(#[from] SdoError),
    #[error(
        "lists {found:X?} in object 0x{index:04X}, and its profile has {expected:X?}; \
         use the ESI file of this revision as its profile"
    )]
    Differs {
        index: u16,
        found: Vec<u32>,
        expected: Vec<u32>,
    },
}

fn indices(assignment: &Assignment) -> Vec<u32> {
    assignment.pdos.iter().map(|pdo| pdo.index.into()).collect()
}

fn mappings(pdo: &Mapping) -> Vec<u32> {
    pdo.entries.iter().map(Entry::mapping).collect()
}

/// Writes what can be written. A PDO is changed only while it is not assigned.
pub fn write(sdo: &mut Sdo<'_, '_>, assignments: &[Assignment]) -> Result<(), SdoError> {
    let written = || {
        assignments
            .iter()
            .filter(|assignment| assignment.is_written)
    };
    for assignment in written() {
        sdo.write(Object(assignment.index, 0), 1, 0)?;
    }
    let pdos = assignments.iter().flat_map(|assignment| &assignment.pdos);
    for pdo in pdos.filter(|it| it.is_written) {
        sdo.write(Object(pdo.index, 0), 1, 0)?;
        sdo.fill_list(pdo.index, 4, &mappings(pdo))?;
    }
    written().try_for_each(|it| sdo.fill_list(it.index, 2, &indices(it)))
}

/// Checks that each PDO has its width, and each `wired` object its place. Revisions differ in how
/// they name and split the rest, which moves nothing. Returns the objects that the device does not
/// show, and that carry nothing wired.
pub fn compare(
    sdo: &mut Sdo<'_, '_>,
    assignments: &[Assignment],
    wired: &[Object],
) -> Result<Vec<u16>, PdoError> {
    let mut hidden = Vec::new();
    for assignment in assignments {
        let (index, expected) = (assignment.index, indices(assignment));
        match if_offered(sdo.read_list(index))? {
            Some(found) if found != expected => {
                return Err(PdoError::Differs {
                    index,
                    found,
                    expected,
                });
            }
            Some(_) => {}
            None => hidden.push(index),
        }
        for pdo in &assignment.pdos {
            let (index, expected) = (pdo.index, mappings(pdo));
            let matters = pdo
                .entries
                .iter()
                .any(|entry| wired.contains(&entry.object));
            let found = match sdo.read_list(index) {
                outcome if matters => Some(outcome?),
                outcome => if_offered(outcome)?,
            };
            let wired = if pdo.holds_samples { &[] } else { wired };
            match found {
                Some(found) if outline(&found, wired) != outline(&expected, wired) => {
                    return Err(PdoError::Differs {
                        index,
                        found,
                        expected,
                    });
                }
                Some(_) => {}
                None => hidden.push(index),
            }
        }
    }
    Ok(hidden)
}

/// The `wired` entries of a PDO, each with its offset, and then its width, in bits.
fn outline(mappings: &[u32], wired: &[Object]) -> (Vec<(u32, usize)>, usize) {
    let (mut kept, mut offset) = (Vec::new(), 0);
    for &mapping in mappings {
        let entry = Entry::from_mapping(mapping);
        if wired.contains(&entry.object) {
            kept.push((mapping, offset));
        }
        offset += usize::from(entry.bits);
    }
    (kept, offset)
}
