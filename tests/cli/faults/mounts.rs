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
}

impl Disk {
    /// A tmpfs of 1 MiB, unless this machine allows no such mount.
    pub(super) fn small(cluster: &Cluster, folder: &str) -> Option<Self> {
        Self::at(
            cluster,
            folder,
            &["--map-root-user"],
            "-t tmpfs -o size=1m none",
        )
    }

    /// The file system in an image, which only root may mount.
    pub(super) fn of_image(cluster: &Cluster, folder: &str, image: &Path) -> Option<Self> {
        Self::at(
            cluster,
            folder,
            &[],
            &format!("-o loop '{}'", image.display()),
        )
    }

    fn at(cluster: &Cluster, folder: &str, unshare: &[&str], mount: &str) -> Option<Self> {
        let (mount_point, link) = (cluster.path("disk"), cluster.path(folder));
        fs::create_dir_all(&mount_point).unwrap();
        let mut command = Command::new("unshare");
        command.args(unshare).args(["--mount", "sh"]);
        command.env("DISK", &mount_point);
        let shell = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let disk = shell.ok().map(|shell| Self { shell, link });
        let Some(disk) = disk.and_then(|mut disk| disk.mount(mount).then_some(disk)) else {
            optional::skip(&format!("`unshare` cannot run `mount {mount}` here"));
            return None;
        };
        let inside = format!("/proc/{}/root{}", disk.shell.id(), mount_point.display());
        symlink(inside, &disk.link).unwrap();
        Some(disk)
    }

    pub(super) fn mount(&mut self, arguments: &str) -> bool {
        let stdin = self.shell.stdin.as_mut().unwrap();
        let _ = writeln!(stdin, "mount {arguments} \"$DISK\"; echo $?");
        let mut lines = BufReader::new(self.shell.stdout.as_mut().unwrap()).lines();
        matches!(lines.next(), Some(Ok(status)) if status == "0")
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.link);
        // Waiting closes its stdin, which ends it.
        let _ = self.shell.wait();
    }
}
