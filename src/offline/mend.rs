//! The scheme's own repair, run on a folder of fragment files.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result};
use planaria_coding::{FragmentIndex, MAGIC, Method, Plan, Runner, plan};
use serde::Serialize;

use super::file_name;
use super::folder::FragmentFolder;
use super::survey::{FolderOptions, Skipped, Survey};
use super::writers::Writers;
use crate::destination::is_taken;
use crate::text::plural;
use crate::{Error, Monitor, Unit};

/// The options of [`mend`]. Another file that has a missing fragment's name gets a new name.
#[derive(clap::Args, Clone, Debug, Default)]
#[non_exhaustive]
pub struct MendOptions {
    /// Where the fragments are.
    #[command(flatten)]
    pub folder: FolderOptions,
    /// Overwrite such other files, unless they are good fragments of this object
    #[arg(short, long)]
    pub force: bool,
}

/// What [`mend`] did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
#[allow(missing_docs, reason = "most names say it all")]
pub struct Mended {
    pub repaired: Vec<FragmentIndex>,
    /// The bytes that would have crossed between nodes.
    pub payload_bytes: u64,
    /// The object's size with its padding.
    pub coded_bytes: u64,
    pub regenerations: usize,
    pub reconstructions: usize,
    /// Whether centralized reconstruction stood in for the scheme's own repair.
    pub fell_back: bool,
    /// Where the code falls short of its scheme.
    pub caveat: Option<String>,
    pub skipped: Vec<Skipped>,
    /// How many fragments the object has.
    #[serde(skip)]
    pub n: usize,
    #[serde(skip)]
    pub warnings: Vec<String>,
}

/// Restores the missing or damaged fragment files in a folder, by the scheme's own repair.
pub fn mend(options: &MendOptions, monitor: &Monitor) -> Result<Mended, Error> {
    Ok(run(options, &monitor.for_one_call())?)
}

fn run(options: &MendOptions, monitor: &Monitor) -> Result<Mended> {
    let mut survey = Survey::of(&options.folder.dir, None, monitor)?;
    let found = survey.take(options.folder.object, |_| true)?;
    survey.skip_the_rest();
    if (found.label.as_ref()).is_ok_and(|label| label.index.is_some()) {
        monitor.warn("this is only the index of a multipart object: mend each part with --object");
    }
    let mut folder = FragmentFolder::verify(&mut survey, found)?;
    let code = folder.manifest.code().clone();
    let n = code.design().params().n();
    let missing = Vec::from_iter(FragmentIndex::all(n).filter(|it| !folder.good.contains_key(it)));
    let plan = plan(&code, &folder.held(), &missing, Method::Scheme, 0)?;
    let mut payload = 0;
    if !missing.is_empty() {
        payload = restore(&survey, &mut folder, &plan, options.force)?;
    }
    if plan.falls_back() {
        let design = code.design();
        let cause = match missing.len() == design.newcomers() {
            true => "its own repair would have lost rank".into(),
            false => format!(
                "it is built to repair {} at a time, not {}",
                plural(design.newcomers(), "fragment"),
                missing.len()
            ),
        };
        monitor.warn(format_args!(
            "{} fell back to centralized reconstruction: {cause}",
            design.scheme()
        ));
    }
    code.caveat().iter().for_each(|it| monitor.warn(it));
    Ok(Mended {
        repaired: missing,
        payload_bytes: payload,
        coded_bytes: code.coded_bytes(folder.manifest.size()),
        regenerations: plan.regenerations(),
        reconstructions: plan.reconstructions(),
        fell_back: plan.falls_back(),
        caveat: code.caveat(),
        skipped: survey.skipped,
        n,
        warnings: monitor.warnings(),
    })
}

/// Runs the plan and returns its payload: the bytes that would have crossed between nodes.
fn restore(survey: &Survey, folder: &mut FragmentFolder, plan: &Plan, force: bool) -> Result<u64> {
    let (dir, monitor, manifest) = (&survey.dir, &survey.monitor, folder.manifest.clone());
    let code = manifest.code();
    let mut runner = Runner::new(code, plan)?;
    let restored = plan.restored().cloned();
    let mut writers = Writers::new(dir, folder.mode(), code, manifest.id(), restored, monitor)?;
    let helpers: Vec<_> = plan.helpers().collect();
    let task = monitor.task("mending", Unit::Bytes, Some(manifest.size()));
    for stripe in 0..manifest.stripes() {
        let blocks = folder.read_blocks(&helpers, stripe)?;
        let restored =
            runner.run(|index| Some(blocks[helpers.iter().position(|&h| h == index)?].clone()))?;
        writers.each(|position, writer| writer.write_block(&restored[position].1))?;
        task.advance(code.data_bytes(manifest.size(), stripe));
    }
    drop(task);
    writers.commit(&manifest, true, || {
        let mut paths = plan.restored().map(|held| dir.join(file_name(held.index)));
        paths.try_for_each(|path| make_room(survey, folder, &path, force))
    })?;
    Ok(runner.payload_bytes())
}

/// Renames whatever is at `path`, unless it may be overwritten.
fn make_room(survey: &Survey, folder: &FragmentFolder, path: &Path, force: bool) -> Result<()> {
    let needed = folder.good.values().any(|file| file.path == path);
    let failed = survey.damaged.iter().any(|damaged| damaged == path);
    let damaged = failed && starts_as_a_fragment(path) && !path.is_symlink();
    if !is_taken(path) || damaged || (force && !needed && !path.is_dir()) {
        return Ok(());
    }
    // The new name ends in .frag too, so that a good fragment under the wrong name is still found.
    let mut names = (1..).map(|count| path.with_extension(format!("kept-{count}.frag")));
    let aside = names
        .find(|name| !is_taken(name))
        .context("no name is free")?;
    fs::rename(path, &aside).with_context(|| format!("cannot rename {path:?}"))?;
    let warning = format!("{path:?} was in the way, and is now {aside:?}");
    survey.monitor.warn(warning);
    Ok(())
}

/// Tells a damaged fragment, even an emptied one, from a user's file that merely has its name.
fn starts_as_a_fragment(path: &Path) -> bool {
    let mut start = Vec::new();
    let read =
        File::open(path).and_then(|file| file.take(MAGIC.len() as u64).read_to_end(&mut start));
    read.is_ok() && MAGIC.starts_with(&start)
}
