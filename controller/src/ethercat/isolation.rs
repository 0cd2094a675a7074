//! Whether frames on an interface can reach real hardware, as far as the kernel shows.

use std::fs::File;
use std::io::{self, Read, Write};

use super::frame::{double_word, word};
use super::socket::{index_of, is_veth, open_socket};

/// The bytes of a netlink message's header, of a link's, and of a queueing discipline's.
const HEADER: usize = 16;
const LINK_HEADER: usize = 16;
const QUEUE_HEADER: usize = 20;

/// The way by which an interface's frames may reach real hardware.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Exposure {
    /// It is not one end of a virtual pair.
    #[error("it is a real interface")]
    RealPort,
    /// What the other end is joined to cannot be seen.
    #[error("it is a veth whose other end is in another network namespace")]
    OtherNamespace,
    /// The end with this name is a port of a bridge or the like, or carries another interface.
    #[error("it is a veth, but {0} is joined to another interface")]
    Joined(String),
    /// The end with this name has rules of traffic control or an XDP program.
    #[error("it is a veth, but {0} has rules that may redirect its frames")]
    Redirected(String),
    /// The kernel did not tell.
    #[error("it is a veth, but the kernel does not show what it is joined to")]
    Unknown,
}

/// How frames on `interface` may reach real hardware; `None` for a veth pair that is joined to
/// nothing. A program that forwards frames by itself cannot be seen.
pub fn exposure(interface: &str) -> Option<Exposure> {
    if !is_veth(interface) {
        return Some(Exposure::RealPort);
    }
    let links = dump(libc::RTM_GETLINK, LINK_HEADER);
    let queues = dump(libc::RTM_GETQDISC, QUEUE_HEADER);
    let (Ok(links), Ok(queues)) = (links, queues) else {
        return Some(Exposure::Unknown);
    };
    let with_index = |index| links.iter().find(|link| Some(link.index) == index);
    let Some(own) = with_index(index_of(interface)) else {
        return Some(Exposure::Unknown);
    };
    let Some(peer) = with_index(own.lower()) else {
        return Some(Exposure::OtherNamespace);
    };
    [own, peer].into_iter().find_map(|end| {
        let name = end.text(libc::IFLA_IFNAME);
        let is_upper = |it: &Object| {
            it.lower() == Some(end.index) && it.index != own.index && it.index != peer.index
        };
        // Nested in it is how a program is attached: 0 for not at all.
        let has_program = (end.attribute(libc::IFLA_XDP).into_iter())
            .flat_map(attributes)
            .any(|(kind, value)| kind == 2 && value.iter().any(|&byte| byte != 0));
        let has_rules = |it: &Object| it.index == end.index && it.text(libc::TCA_KIND) != "noqueue";
        if end.attribute(libc::IFLA_MASTER).is_some() || links.iter().any(is_upper) {
            Some(Exposure::Joined(name))
        } else if has_program || queues.iter().any(has_rules) {
            Some(Exposure::Redirected(name))
        } else {
            None
        }
    })
}

/// A link or a queueing discipline.
struct Object {
    /// The index of its interface.
    index: u32,
    attributes: Vec<u8>,
}

impl Object {
    fn attribute(&self, kind: u16) -> Option<&[u8]> {
        let mut all = attributes(&self.attributes);
        all.find(|it| it.0 == kind).map(|it| it.1)
    }

    fn text(&self, kind: u16) -> String {
        let text = String::from_utf8_lossy(self.attribute(kind).unwrap_or_default());
        text.trim_end_matches('\0').into()
    }

    /// The link of this namespace that it is paired with or stacked on.
    fn lower(&self) -> Option<u32> {
        let index = self.attribute(libc::IFLA_LINK)?.first_chunk()?;
        let is_here = self.attribute(libc::IFLA_LINK_NETNSID).is_none();
        is_here.then_some(u32::from_ne_bytes(*index))
    }
}

fn attributes(mut bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let length = usize::from(word(bytes.get(..4)?, 0));
        let attribute = (word(bytes, 2) & 0x3FFF, bytes.get(4..length)?);
        bytes = bytes.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some(attribute)
    })
}

/// Asks the kernel for all objects of a kind. Unlike /sys, this follows the network namespace.
fn dump(request: u16, header: usize) -> io::Result<Vec<Object>> {
    let mut socket = File::from(open_socket(libc::AF_NETLINK, libc::SOCK_RAW)?);
    let mut message = vec![0; HEADER + header];
    let flags = (libc::NLM_F_REQUEST | libc::NLM_F_DUMP) as u16;
    message[..4].copy_from_slice(&((HEADER + header) as u32).to_ne_bytes());
    message[4..8].copy_from_slice([request, flags].map(u16::to_ne_bytes).as_flattened());
    socket.write_all(&message)?;
    let (mut objects, mut buffer) = (Vec::new(), vec![0; 1 << 16]);
    loop {
        // The kernel makes the next part of its answer as the last is read, so this never waits.
        let length = socket.read(&mut buffer)?;
        let mut rest = &buffer[..length];
        while rest.len() >= HEADER {
            let length = double_word(rest, 0) as usize;
            match (i32::from(word(rest, 4)), rest.get(HEADER + header..length)) {
                (libc::NLMSG_DONE, _) => return Ok(objects),
                (libc::NLMSG_ERROR, _) | (_, None) => return Err(io::ErrorKind::InvalidData.into()),
                (_, Some(attributes)) => objects.push(Object {
                    index: double_word(rest, HEADER + 4),
                    attributes: attributes.into(),
                }),
            }
            rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
        }
    }
}
