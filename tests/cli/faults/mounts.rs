//! A file system in the place of a daemon's data folder.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use crate::cluster::Cluster;
use crate::optional;

/// A mount in a namespace that ends with the shell that holds it.
pub(super) struct Disk {
    shell: Child,
    link: PathBuf,
    /// Where its image is, if it has one.
    image: PathBuf,
}

impl Disk {
    /// A tmpfs of 1 MiB, unless this machine allows no such mount.
    pub(super) fn small(cluster: &Cluster, folder: &str) -> Option<Self> {
        let script = "mount -t tmpfs -o size=1m none \"$DISK\"";
        Self::at(cluster, folder, &["--map-root-user"], script)
    }

    /// The file system in an image, which only root may mount.
    pub(super) fn of_image(cluster: &Cluster, folder: &str, image: &Path) -> Option<Self> {
        let script = format!("mount -o loop '{}' \"$DISK\"", image.display());
        let mut disk = Self::at(cluster, folder, &[], &script)?;
        disk.image = image.into();
        Some(disk)
    }

    /// The file system in a copy of an image. The copy is on a tmpfs, so a write to a hole in it
    /// fails while that is [full](Self::fill_backing). It has no holes before an `fstrim`.
    pub(super) fn thin(cluster: &Cluster, folder: &str, image: &Path) -> Option<Self> {
        let size = fs::metadata(image).unwrap().len() + (1 << 20);
        let script = format!(
            "mkdir \"$DISK.backing\" && mount -t tmpfs -o size={size} none \"$DISK.backing\" && \
             cp --sparse=never '{}' \"$DISK.backing/image\" && \
             mount -o loop \"$DISK.backing/image\" \"$DISK\"",
            image.display()
        );
        let mut disk = Self::at(cluster, folder, &[], &script)?;
        disk.image = disk.inside(&cluster.path("disk.backing/image"));
        Some(disk)
    }

    pub(super) fn fill_backing(&mut self) {
        assert!(!self.run("cat /dev/zero 2>/dev/null >\"$DISK.backing/filler\""));
    }

    pub(super) fn free_backing(&mut self) {
        assert!(self.run("rm \"$DISK.backing/filler\""));
    }

    pub(super) fn image(&self) -> &Path {
        &self.image
    }

    fn at(cluster: &Cluster, folder: &str, unshare: &[&str], script: &str) -> Option<Self> {
        let (mount_point, link) = (cluster.path("disk"), cluster.path(folder));
        fs::create_dir_all(&mount_point).unwrap();
        let mut command = Command::new("unshare");
        command.args(unshare).args(["--mount", "sh"]);
        command.env("DISK", &mount_point);
        let shell = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let image = PathBuf::new();
        let disk = shell.ok().map(|shell| Self { shell, link, image });
        let Some(disk) = disk.and_then(|mut disk| disk.run(script).then_some(disk)) else {
            optional::skip(&format!("`unshare` cannot run `{script}` here"));
            return None;
        };
        symlink(disk.inside(&mount_point), &disk.link).unwrap();
        Some(disk)
    }

    /// How other processes reach a path of the namespace.
    fn inside(&self, path: &Path) -> PathBuf {
        format!("/proc/{}/root{}", self.shell.id(), path.display()).into()
    }

    pub(super) fn mount(&mut self, arguments: &str) -> bool {
        self.run(&format!("mount {arguments} \"$DISK\""))
    }

    /// Runs a line that prints nothing in the namespace, where `$DISK` is the mount point.
    pub(super) fn run(&mut self, script: &str) -> bool {
        let stdin = self.shell.stdin.as_mut().unwrap();
        let _ = writeln!(stdin, "{script}; echo $?");
        let mut lines = BufReader::new(self.shell.stdout.as_mut().unwrap()).lines();
        matches!(lines.next(), Some(Ok(status)) if status == "0")
    }
}

/// Whether a program is installed. If not, this says that the calling test is skipped.
pub(super) fn has_tool(program: &str) -> bool {
    let is_installed = Command::new(program).arg("--version").output().is_ok();
    if !is_installed {
        optional::skip(&format!("`{program}` is not installed"));
    }
    is_installed
}

impl Drop for Disk {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.link);
        // Waiting closes its stdin, which ends it.
        let _ = self.shell.wait();
    }
}
