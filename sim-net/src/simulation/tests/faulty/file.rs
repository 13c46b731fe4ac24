//! A modelled fragment file, and what can go wrong with it.

use bytes::Bytes;
use planaria_coding::FragmentHeader;
use planaria_protocol::internal::DeletionNote;
use planaria_protocol::{Holding, Integrity};

use super::File;

/// How a fragment goes bad.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Damage {
    /// One block fails its checksum, which any read of it finds.
    Plain,
    /// One block's checksum matches wrong bytes, so only a check against the manifest finds it.
    Subtle,
    /// The header is garbled.
    Header,
    /// The file cannot be opened, until its node is mended.
    Passing,
}

#[derive(Clone)]
pub(crate) struct Body {
    /// A block that fails its checksum is none.
    pub(super) blocks: Vec<Option<Bytes>>,
    pub(super) header_garbled: bool,
    /// Its node has been told what the garbled header said.
    pub(super) identified: bool,
    pub(super) cannot_open: bool,
    /// Whether it would be marked as listed after a power cut.
    pub(super) listed_on_disk: bool,
    pub(super) note: Option<DeletionNote>,
    /// The session and the serial number of the last note that it was sent, and whether that failed.
    pub(super) noted_by: (u64, u64),
    pub(super) refused_note: bool,
    /// What follows is ground truth, on which the node never acts.
    pub(super) written: (FragmentHeader, Vec<Bytes>),
    pub(super) spoiled_at: Option<f64>,
    /// When its node last told the controller of it.
    pub(super) reported_at: f64,
    /// It was in this session's inventory, and has been neither changed nor ordered deleted since.
    pub(super) in_inventory: bool,
    /// This changes whenever its content does.
    pub(super) generation: u64,
}

impl Body {
    pub(super) fn new(header: FragmentHeader, blocks: Vec<Bytes>) -> Self {
        Self {
            blocks: blocks.iter().cloned().map(Some).collect(),
            written: (header, blocks),
            header_garbled: false,
            identified: false,
            cannot_open: false,
            listed_on_disk: false,
            note: None,
            noted_by: (0, 0),
            refused_note: false,
            spoiled_at: None,
            reported_at: 0.0,
            in_inventory: false,
            generation: 0,
        }
    }
}

impl Clone for File {
    fn clone(&self) -> Self {
        Self {
            fragment: self.fragment,
            header: self.header.clone(),
            body: self.body.clone(),
        }
    }
}

impl File {
    pub(super) fn holding(&self) -> Holding {
        self.fragment.holding
    }

    pub(super) fn bytes_on_disk(&self) -> u64 {
        let manifest = &self.header.manifest;
        manifest.code().fragment_file_bytes(manifest.size())
    }

    pub(super) fn harm(&mut self, damage: Damage, salt: u64, now: f64) {
        let stripe = salt as usize % self.body.blocks.len().max(1);
        match (damage, self.body.blocks.get_mut(stripe)) {
            (Damage::Header, _) => self.body.header_garbled = true,
            (Damage::Passing, _) => self.body.cannot_open = true,
            (Damage::Plain, Some(block)) => *block = None,
            (Damage::Subtle, Some(Some(block))) => *block = garble(block, salt),
            _ => return,
        }
        self.body.generation = salt;
        if damage != Damage::Passing {
            self.body.spoiled_at.get_or_insert(now);
        }
    }

    /// Whether its blocks can be read.
    pub(super) fn opens(&self) -> bool {
        !self.body.cannot_open && (!self.body.header_garbled || self.body.identified)
    }

    /// What opening it shows, and with `blocks` also reading it, and with `manifest` verifying it.
    pub(super) fn examine(&self, blocks: bool, manifest: bool) -> Integrity {
        let all = || self.body.blocks.iter().cloned().collect::<Option<Vec<_>>>();
        let bad = || all().is_none_or(|all| manifest && self.header.verify(&all).is_err());
        match () {
            () if self.body.cannot_open => Integrity::Unreadable,
            () if !self.opens() => Integrity::Headless,
            () if self.body.header_garbled || (blocks && bad()) => Integrity::Damaged,
            () => Integrity::Sound,
        }
    }

    /// Whether a read gives this stripe's block as it was written, under the right coefficients.
    pub(super) fn has_good_block(&self, stripe: usize) -> bool {
        let (header, blocks) = &self.body.written;
        self.opens()
            && self.header.held == header.held
            && (self.body.spoiled_at.is_none()
                || self.body.blocks[stripe].as_ref() == Some(&blocks[stripe]))
    }
}

/// The same block with one byte changed.
pub(super) fn garble(block: &Bytes, salt: u64) -> Bytes {
    let mut bytes = block.to_vec();
    bytes[salt as usize % block.len()] ^= 1 + (salt % 255) as u8;
    bytes.into()
}
