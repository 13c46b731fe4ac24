//! `planaria mend`: the scheme's own repair, run on a folder of fragment files.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result};
use planaria_coding::{FragmentIndex, MAGIC, Method, Plan, Runner, plan};
use planaria_model::units;
use serde_json::json;

use crate::offline::{
    FolderArgs, FragmentFolder, Survey, Writers, file_name, fragments, is_taken, progress,
};
use crate::output;

#[derive(clap::Args, Debug)]
#[command(
    after_help = "A damaged fragment is replaced. Any other file that has a missing \
    fragment's name is kept, under a new name."
)]
pub(crate) struct Args {
    #[command(flatten)]
    folder: FolderArgs,
    /// Overwrite such other files, unless they are good fragments of this object
    #[arg(short, long)]
    force: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let mut survey = Survey::of(&args.folder.dir, None)?;
    let found = survey.take(args.folder.object, |_| true)?;
    survey.skip_the_rest();
    if (found.label.as_ref()).is_ok_and(|label| label.index.is_some()) {
        output::warn("this is only the index of a multipart object: mend each part with --object");
    }
    let mut folder = FragmentFolder::verify(&mut survey, found)?;
    let code = folder.manifest.code().clone();
    let all = FragmentIndex::all(code.design().params().n());
    let missing: Vec<_> = all
        .filter(|index| !folder.good.contains_key(index))
        .collect();
    let plan = plan(&code, &folder.held(), &missing, Method::Scheme, 0)?;
    let mut payload = 0;
    if !missing.is_empty() {
        payload = restore(&args, &survey, &mut folder, &plan)?;
    }
    if plan.falls_back() {
        let design = code.design();
        let cause = match missing.len() == design.newcomers() {
            true => "its own repair would have lost rank".into(),
            false => format!(
                "it is built to repair {} at a time, not {}",
                fragments(design.newcomers()),
                missing.len()
            ),
        };
        output::warn(format_args!(
            "{} fell back to centralized reconstruction: {cause}",
            design.scheme()
        ));
    }
    if let Some(caveat) = code.caveat() {
        output::warn(caveat);
    }

    let coded = code.coded_bytes(folder.manifest.size());
    if args.json {
        return output::json(&json!({
            "repaired": missing,
            "payload_bytes": payload,
            "coded_bytes": coded,
            "regenerations": plan.regenerations(),
            "reconstructions": plan.reconstructions(),
            "fell_back": plan.falls_back(),
            "caveat": code.caveat(),
            "skipped": survey.skipped,
        }));
    }
    if missing.is_empty() {
        return output::line(format_args!(
            "All {} fragments are good.",
            folder.good.len()
        ));
    }
    let indices: Vec<_> = missing.iter().map(ToString::to_string).collect();
    output::line(format_args!(
        "Restored {} ({}): {} regenerated, {} reconstructed.\nThe repair moved {}, {:.3} times the coded size.",
        fragments(missing.len()),
        indices.join(", "),
        plan.regenerations(),
        plan.reconstructions(),
        units::format_size(payload),
        payload as f64 / coded.max(1) as f64,
    ))
}

/// Runs the plan and returns its payload: the bytes that would have crossed between nodes.
fn restore(args: &Args, survey: &Survey, folder: &mut FragmentFolder, plan: &Plan) -> Result<u64> {
    let (dir, manifest) = (&args.folder.dir, folder.manifest.clone());
    let code = manifest.code();
    let mut runner = Runner::new(code, plan)?;
    let mut writers = Writers::new(
        dir,
        folder.mode(),
        code,
        manifest.id(),
        plan.restored().cloned(),
    )?;
    let helpers: Vec<_> = plan.helpers().collect();
    let bar = progress("mending", Some(manifest.size()));
    for stripe in 0..manifest.stripes() {
        let blocks = folder.read_blocks(&helpers, stripe)?;
        let restored =
            runner.run(|index| Some(blocks[helpers.iter().position(|&h| h == index)?].clone()))?;
        writers.each(|position, writer| writer.write_block(&restored[position].1))?;
        bar.inc(code.data_bytes(manifest.size(), stripe) as u64);
    }
    drop(bar);
    writers.commit(&manifest, true, || {
        let mut paths = plan.restored().map(|held| dir.join(file_name(held.index)));
        paths.try_for_each(|path| make_room(survey, folder, &path, args.force))
    })?;
    Ok(runner.payload_bytes())
}

/// Renames whatever is at `path`, unless it may be overwritten.
fn make_room(survey: &Survey, folder: &FragmentFolder, path: &Path, force: bool) -> Result<()> {
    let needed = folder.good.values().any(|file| file.path == path);
    let damaged = survey.is_damaged(path) && starts_as_a_fragment(path) && !path.is_symlink();
    if !is_taken(path) || damaged || (force && !needed && !path.is_dir()) {
        return Ok(());
    }
    // The new name ends in .frag too, so that a good fragment under the wrong name is still found.
    let mut names = (1..).map(|count| path.with_extension(format!("kept-{count}.frag")));
    let aside = names
        .find(|name| !is_taken(name))
        .context("no name is free")?;
    fs::rename(path, &aside).with_context(|| format!("cannot rename {path:?}"))?;
    output::warn(format_args!(
        "{path:?} was in the way, and is now {aside:?}"
    ));
    Ok(())
}

/// Tells a damaged fragment, even an emptied one, from a user's file that merely has its name.
fn starts_as_a_fragment(path: &Path) -> bool {
    let mut start = Vec::new();
    let read =
        File::open(path).and_then(|file| file.take(MAGIC.len() as u64).read_to_end(&mut start));
    read.is_ok() && MAGIC.starts_with(&start)
}
