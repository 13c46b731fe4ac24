//! Finding one object among the packs of a folder, and reading it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::Read;
use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use planaria_coding::{FragmentIndex, ObjectId};
use planaria_protocol::internal::{Member, MemberSet, NoteFile, PackIndex};
use planaria_protocol::{Label, Space};

use super::folder::FragmentFolder;
use super::survey::{Found, Survey, files_ending_in};
use super::{FEW, first_few};

/// Where the version that was asked for is.
pub(super) enum Located {
    /// It has fragments of its own, under this id.
    Alone(ObjectId),
    Packed(Box<Packed>),
}

/// A member that has been read and verified.
pub(super) struct Packed {
    pub member: Member,
    pub content: Bytes,
    pub pack: ObjectId,
    /// The pack's fragments that it was decoded from, and the permissions that they allow.
    pub used: Vec<FragmentIndex>,
    pub mode: u32,
}

/// A version that fits what was asked for.
struct Candidate {
    id: ObjectId,
    version: u64,
    /// Its place among the packs that were read, and in that pack.
    packed: Option<(usize, Member)>,
}

/// What has been learnt from the packs that were read so far.
#[derive(Default)]
struct Search {
    candidates: Vec<Candidate>,
    /// The packs that have a candidate.
    packs: Vec<FragmentFolder>,
    /// The candidates that a note calls deleted. One that is deleted in any pack is deleted in all.
    deleted: BTreeSet<ObjectId>,
    /// The first few members, and how many there are in all.
    examples: Vec<String>,
    members: usize,
}

/// Finds the newest version that has this name and this id, of which either may be left out. If the id
/// is a pack's, it looks only in that pack. A deleted version is taken only by its own id.
pub(super) fn locate(
    survey: &mut Survey,
    name: Option<&str>,
    id: Option<ObjectId>,
) -> Result<Located> {
    let is_pack = |found: &Found| Label::is_pack(&found.manifest);
    let only_pack =
        id.filter(|&id| (survey.objects()).any(|it| it.manifest.id() == id && is_pack(it)));
    let id = id.filter(|_| only_pack.is_none());
    let fits = |own_name: &str, own_id: ObjectId| {
        (name.is_some() || id.is_some())
            && name.is_none_or(|name| name == own_name)
            && id.is_none_or(|id| id == own_id)
    };
    let is_searched = |found: &Found| only_pack.is_none_or(|pack| pack == found.manifest.id());
    let (mut search, mut locked) = (Search::default(), None);
    for Found {
        manifest, label, ..
    } in survey.objects().filter(|found| is_searched(found))
    {
        let (id, version) = (manifest.id(), manifest.version());
        match label {
            Ok(Label { name, .. }) if name.space == Space::Objects && fits(&name.text, id) => {
                let packed = None;
                search.candidates.push(Candidate {
                    id,
                    version,
                    packed,
                });
            }
            Ok(_) => {}
            Err(error) => locked = Some(format!("cannot read object {id}: {error}")),
        }
    }
    let notes = read_notes(survey)?;
    for found in
        survey.take_all(|found| is_pack(found) && is_searched(found) && found.label.is_ok())
    {
        let pack = found.manifest.id();
        let opened = open(survey, found);
        survey.monitor.check_cancelled()?;
        let (folder, index) = match opened {
            Ok(opened) => opened,
            Err(error) => {
                survey
                    .monitor
                    .warn(format!("pack {pack} is not searched: {error:#}"));
                continue;
            }
        };
        let deleted = notes.get(&pack).cloned().unwrap_or_default();
        if only_pack.is_some() && name.is_none() {
            (0..index.len()).for_each(|it| survey.monitor.warn(describe(&index, it, &deleted)));
        }
        search.add(folder, &index, &deleted, fits);
    }
    match locked {
        Some(locked) if search.candidates.is_empty() => bail!(locked),
        Some(locked) => survey
            .monitor
            .warn(format!("there may be a newer version: {locked}")),
        None => {}
    }
    search.choose(survey, name, id)
}

impl Search {
    fn add(
        &mut self,
        folder: FragmentFolder,
        index: &PackIndex,
        deleted: &MemberSet,
        fits: impl Fn(&str, ObjectId) -> bool,
    ) {
        let (all, before) = (0..index.len(), self.candidates.len());
        let examples = all.clone().take(FEW - self.examples.len());
        (self.examples).extend(examples.map(|position| describe(index, position, deleted)));
        self.members += all.len();
        for position in all.filter(|&it| fits(index.name(it), index.id(it))) {
            let member = index.member(position);
            self.deleted
                .extend(deleted.contains(position).then_some(member.id));
            self.candidates.push(Candidate {
                id: member.id,
                version: member.version,
                packed: Some((self.packs.len(), member)),
            });
        }
        if self.candidates.len() > before {
            self.packs.push(folder);
        }
    }

    fn choose(self, survey: &Survey, name: Option<&str>, id: Option<ObjectId>) -> Result<Located> {
        // A pack has been verified, and the same version's own fragments have not.
        let rank = |it: &Candidate| (it.version, it.packed.is_some());
        let Some(newest) = self.candidates.into_iter().max_by_key(rank) else {
            let unshown = std::iter::repeat_n(String::new(), self.members - self.examples.len());
            let held = first_few(self.examples.into_iter().chain(unshown), " and ");
            let lacks = match (name, id) {
                (Some(name), _) => format!("has no object named {name:?} that can be read"),
                (None, Some(id)) => format!("has no readable fragment of object {id}"),
                (None, None) => "has packed objects, and none was asked for".into(),
            };
            ensure!(self.members > 0, "{:?} {lacks}", survey.dir);
            bail!(
                "{:?} {lacks}. Its packs hold {held}: choose one with --name, or list a pack with \
                 --object and its id",
                survey.dir
            );
        };
        if self.deleted.contains(&newest.id) {
            let fact = "the notes beside the fragments say that it was deleted or overwritten";
            let advice = format!("to get it all the same, give --object {}", newest.id);
            ensure!(
                id.is_some(),
                "{:?} is there, but {fact}: {advice}",
                name.unwrap_or_default()
            );
            survey.monitor.warn(fact);
        }
        let Some((place, member)) = newest.packed else {
            return Ok(Located::Alone(newest.id));
        };
        let mut packs = self.packs;
        let folder = &mut packs[place];
        let stored = read(folder, member.range())?;
        ensure!(
            member.matches(&stored),
            "{:?} does not have the hash that its pack gives",
            member.name
        );
        let content = member.label().decryptor().push(stored.into());
        Ok(Located::Packed(Box::new(Packed {
            content: content.context("cannot read the object")?,
            member,
            pack: folder.manifest.id(),
            used: folder.decoder()?.sources().to_vec(),
            mode: folder.mode(),
        })))
    }
}

fn open(survey: &mut Survey, found: Found) -> Result<(FragmentFolder, PackIndex)> {
    let pack = found.label.clone()?.pack.context("it has no index")?;
    let mut folder = FragmentFolder::verify(survey, found)?;
    let range = pack.index_offset..folder.manifest.size();
    let index = PackIndex::open(read(&mut folder, range)?, &pack)?;
    folder.close_files();
    Ok((folder, index))
}

/// These bytes of a pack, which has them.
fn read(folder: &mut FragmentFolder, range: Range<u64>) -> Result<Vec<u8>> {
    let (decoder, mut bytes) = (folder.decoder()?, Vec::new());
    let stripe_bytes = folder.manifest.code().stripe_bytes() as u64;
    for stripe in range.start / stripe_bytes..range.end.div_ceil(stripe_bytes) {
        let data = decoder.decode(stripe, &folder.read_blocks(decoder.sources(), stripe)?)?;
        let within = |at: u64| {
            at.saturating_sub(stripe * stripe_bytes)
                .min(data.len() as u64)
        };
        bytes.extend_from_slice(&data[within(range.start) as usize..within(range.end) as usize]);
    }
    Ok(bytes)
}

fn describe(index: &PackIndex, position: u32, deleted: &MemberSet) -> String {
    let member = index.summary(position);
    let state = if deleted.contains(position) {
        ", deleted"
    } else {
        ""
    };
    format!(
        "{:?} (object {}, {} bytes{state})",
        member.name, member.id, member.size
    )
}

/// For each pack, the members that any note in the folder calls deleted. Only a controller can check
/// who signed a note.
fn read_notes(survey: &Survey) -> Result<BTreeMap<ObjectId, MemberSet>> {
    let mut all = BTreeMap::<_, MemberSet>::new();
    for path in files_ending_in(&survey.dir, NoteFile::EXTENSION)? {
        let read = || {
            let mut bytes = Vec::new();
            (File::open(&path)?.take(NoteFile::MAX_BYTES)).read_to_end(&mut bytes)?;
            anyhow::Ok(NoteFile::read(&bytes)?)
        };
        let skip = |error: &_| survey.monitor.warn(format!("skipped {path:?}: {error}"));
        for (_, pack, note) in read().inspect_err(skip).unwrap_or_default().records {
            let (deleted, _) = note.unverified().unwrap_or_default();
            all.entry(pack).or_default().union_with(&deleted);
        }
    }
    Ok(all)
}
