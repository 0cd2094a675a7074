//! Reads the ESI files (EtherCAT SubDevice Information) in which vendors describe their devices.
//!
//! The `ethercat-esi` crate gives sync managers and PDOs, but not the clock modes, slots, excluded
//! PDOs or object dictionary that a twin needs. `roxmltree` parses the XML.

mod dictionary;
mod process_data;
mod xml;

use std::collections::BTreeMap;

use controller::ethercat::profile::{Object, PROFILE_VERSION};
use controller::ethercat::{DriveObject, Profile};
use roxmltree::{Document, Node};

use super::model::{DeviceDescription, Module, ObjectDescription, PdoDescription, Slot};
use process_data::{read_modes, read_pdos, read_sync_managers, read_writes};
pub use xml::EsiError;
use xml::{
    Read, Shift, attribute, below, child, children, content, field, flag, integer, needed, number,
    optional,
};

/// The slots whose modules can be a drive's axes. The others keep their defaults.
const AXIS_SLOTS: usize = 8;
const MAX_SLOTS: usize = 255;

/// Gives the text of a file that an ESI file names, if it is there.
pub type Neighbours<'a> = &'a dyn Fn(&str) -> Option<String>;

/// One device of an ESI file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Listing {
    /// Its order name.
    pub model: String,
    /// Its product code.
    pub product: Option<u32>,
    /// Its revision.
    pub revision: u32,
    /// Its place in the file.
    place: usize,
}

/// An ESI file.
pub struct Catalogue<'a> {
    document: Document<'a>,
    /// The vendor's id.
    pub vendor: u32,
    /// The devices, in the order of the file.
    pub devices: Vec<Listing>,
}

/// Whether `text` may describe one of `products`. This is far quicker than parsing it.
pub fn may_describe(text: &str, products: &[u32]) -> bool {
    text.split("ProductCode").skip(1).any(|after| {
        let code = after
            .split(['"', '\''])
            .nth(1)
            .and_then(|it| integer(it.trim()));
        code.is_some_and(|code| products.iter().any(|&product| i64::from(product) == code))
    })
}

fn device_nodes<'a>(document: &'a Document<'a>) -> Vec<Node<'a, 'a>> {
    below(
        document.root_element(),
        &["Descriptions", "Devices", "Device"],
    )
}

impl<'a> Catalogue<'a> {
    /// Lists the devices in `text`.
    pub fn parse(text: &'a str) -> Result<Self, EsiError> {
        let document = Document::parse(text.trim_start())?;
        let root = document.root_element();
        if !root.has_tag_name("EtherCATInfo") {
            return Err(EsiError::NotEsi);
        }
        let vendor = field(needed(root, "Vendor")?, "Id")?;
        needed(needed(needed(root, "Descriptions")?, "Devices")?, "Device")?;
        let listing = |(place, device)| -> Read<Listing> {
            let kind = needed(device, "Type")?;
            Ok(Listing {
                model: plain(content(kind)),
                product: attribute(kind, "ProductCode")?,
                revision: attribute(kind, "RevisionNo")?.unwrap_or(0),
                place,
            })
        };
        let devices = device_nodes(&document).into_iter().enumerate().map(listing);
        Ok(Self {
            devices: devices.collect::<Read<_>>()?,
            vendor,
            document,
        })
    }

    /// The description of one of its devices, with its slots still to be filled.
    pub fn describe(
        &self,
        listing: &Listing,
        neighbours: Neighbours<'_>,
    ) -> Result<DeviceDescription, EsiError> {
        let device = device_nodes(&self.document)[listing.place];
        let names = children(device, "Name");
        let english = names
            .clone()
            .find(|it| it.attribute("LcId") == Some("1033"));
        let mut it = DeviceDescription {
            profile: Profile {
                version: PROFILE_VERSION,
                name: match (&*listing.model, listing.product) {
                    ("", Some(product)) => format!("{product:#010x}"),
                    (model, _) => model.into(),
                },
                description: plain(english.or(names.clone().next()).map_or("", content)),
                vendor: Some(self.vendor),
                product: listing.product,
                revision: listing.revision,
                ..Profile::default()
            },
            needs_separate_datagrams: flag(needed(device, "Type")?, "UseLrdLwr"),
            is_called_drive: (children(device, "Profile").flat_map(|it| it.descendants()))
                .any(|it| it.has_tag_name("ProfileNo") && content(it) == "402"),
            objects: objects(device, Shift::default(), neighbours),
            writes: read_writes(device, Shift::default())?,
            eeprom_size: child(device, "Eeprom").map_or(Ok(None), |it| optional(it, "ByteSize"))?,
            ..DeviceDescription::default()
        };
        read_sync_managers(device, &mut it)?;
        it.is_called_drive &= it.profile.has_coe();
        it.pdos = read_pdos(device, &it.profile, Shift::default())?;
        add_unlisted_pdos(&mut it);
        read_modes(device, &mut it)?;
        if let Some(slots) = child(device, "Slots") {
            it.slots = self.slots(slots, &it.profile, neighbours)?;
            it.module_list = flag(slots, "DownloadModuleIdentList").then(Vec::new);
        }
        Ok(it.with_default_profile().with_known_facts())
    }

    fn slots(
        &self,
        slots: Node<'_, '_>,
        profile: &Profile,
        neighbours: Neighbours<'_>,
    ) -> Read<Vec<Slot>> {
        let root = self.document.root_element();
        let references: Vec<_> = children(root, "InfoReference").collect();
        let texts: Vec<_> = (references
            .iter()
            .filter_map(|reference| neighbours(content(*reference))))
        .collect();
        let others = texts.iter().map(|text| Document::parse(text.trim_start()));
        let others = others.collect::<Result<Vec<_>, _>>()?;
        let mut modules = Vec::new();
        for root in others.iter().map(Document::root_element).chain([root]) {
            let nodes = [
                &["Descriptions", "Modules", "Module"][..],
                &["Modules", "Module"],
            ];
            for node in nodes.into_iter().flat_map(|path| below(root, path)) {
                let kind = needed(node, "Type")?;
                let class = kind.attribute("ModuleClass");
                modules.extend(attribute(kind, "ModuleIdent")?.map(|it: u32| (it, class, node)));
            }
        }

        let mut all = Vec::new();
        for node in children(slots, "Slot") {
            let (mut offered, mut default) = (Vec::new(), None);
            for named in children(node, "ModuleIdent") {
                let ident: u32 = number(named, content(named))?;
                let module = modules.iter().rfind(|module| module.0 == ident);
                // The mark is sometimes a number other than 1.
                let mark = named.attribute("Default").map(str::trim);
                if mark.is_some_and(|it| it == "true" || integer(it).is_some_and(|it| it != 0)) {
                    if module.is_none() && texts.len() < references.len() {
                        let problem = "names a file of modules that is missing; put it there";
                        return Err(xml::at(references[0], problem));
                    }
                    default = default.or(module.map(|_| offered.len()));
                }
                offered.extend(module);
            }
            for class in below(node, &["ModuleClass", "Class"]) {
                offered.extend(
                    modules
                        .iter()
                        .filter(|module| module.1 == Some(content(class))),
                );
            }
            let least = attribute::<usize>(node, "MinInstances")?.unwrap_or(0);
            let most = attribute::<usize>(node, "MaxInstances")?.unwrap_or(1);
            let default = default.or((least > 0 && !offered.is_empty()).then_some(0));
            for instance in 0..most.max(least).min(MAX_SLOTS - all.len()) {
                let shift = shift(slots, node, all.len() as u16)?;
                let default = default.filter(|_| instance < least.max(1));
                let mut slot = Slot::default();
                for (place, &&(ident, _, module)) in offered.iter().enumerate() {
                    let is_default = default == Some(place);
                    if is_default {
                        slot.default = Some(slot.modules.len());
                    }
                    if is_default || (all.len() < AXIS_SLOTS && has_control_word(module)) {
                        slot.modules.push(Module {
                            ident,
                            pdos: read_pdos(module, profile, shift)?,
                            objects: objects(module, shift, neighbours),
                            writes: read_writes(module, shift)?,
                        });
                    }
                }
                all.push(slot);
            }
        }
        Ok(all)
    }
}

/// Some files have a free PDO in the dictionary alone.
fn add_unlisted_pdos(it: &mut DeviceDescription) {
    for index in (0x1600..0x1800).chain(0x1A00..0x1C00) {
        let is_writable =
            |sub| (it.objects.get(&Object(index, sub))).is_some_and(|it| it.writable_in != 0);
        if it.can_map && is_writable(0) && is_writable(1) && it.pdo(index).is_none() {
            let mut free = PdoDescription {
                is_output: index < 0x1800,
                ..PdoDescription::default()
            };
            free.pdo.index = index;
            it.pdos.push(free);
        }
    }
}

/// A vendor's text on one line.
fn plain(text: &str) -> String {
    let words: Vec<_> = text
        .split(|it: char| it.is_whitespace() || it.is_control())
        .collect();
    let words: Vec<_> = words.into_iter().filter(|word| !word.is_empty()).collect();
    words.join(" ")
}

/// How far a module's indices move in the `slot` with this `number`.
fn shift(slots: Node<'_, '_>, slot: Node<'_, '_>, number: u16) -> Read<Shift> {
    let group = attribute::<u16>(slot, "SlotGroup")?.unwrap_or(0);
    let step = |name, times: u16| -> Read<u16> {
        let step = attribute::<u16>(slot, name)?.or(attribute(slots, name)?);
        Ok(step.unwrap_or(0).wrapping_mul(times))
    };
    Ok(Shift {
        pdos: [
            step("SlotPdoIncrement", number)?,
            step("SlotGroupPdoIncrement", group)?,
        ],
        objects: [
            step("SlotIndexIncrement", number)?,
            step("SlotGroupIndexIncrement", group)?,
        ],
    })
}

/// Whether a module is an axis of a drive, be it the first or a later one.
fn has_control_word(module: Node<'_, '_>) -> bool {
    let indices = below(module, &["RxPdo", "Entry", "Index"]);
    let mut indices = indices
        .into_iter()
        .filter_map(|index| integer(content(index)));
    indices.any(|it| it >= 0x6000 && it % 0x800 == DriveObject::ControlWord as i64 % 0x800)
}

/// The objects of a device or a module, from the file itself or from one that it names.
fn objects(
    owner: Node<'_, '_>,
    shift: Shift,
    neighbours: Neighbours<'_>,
) -> BTreeMap<Object, ObjectDescription> {
    let mut objects = BTreeMap::new();
    for node in below(owner, &["Profile", "Dictionary"]) {
        objects.extend(dictionary::read(node, shift));
    }
    let files = below(owner, &["Profile", "DictionaryFile"]);
    for text in files
        .into_iter()
        .filter_map(|file| neighbours(content(file)))
    {
        if let Ok(document) = Document::parse(text.trim_start())
            && let Some(node) = child(document.root_element(), "Dictionary")
        {
            objects.extend(dictionary::read(node, shift));
        }
    }
    objects
}
