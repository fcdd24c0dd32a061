//! A file system that a test can fill.

use std::{fs, process::Command};

use tempfile::TempDir;

use super::{Process, skipped, wait_until};

/// A tmpfs in a mount namespace, which ends with the process that holds it.
pub struct SmallDisk {
    holder: Process,
    mount_point: TempDir,
}

impl SmallDisk {
    /// Mounts a disk of this size. Where that is not allowed, reports the test as skipped.
    pub fn mount(mebibytes: u32) -> Option<Self> {
        let mount_point = tempfile::tempdir().unwrap();
        let script = format!(
            "mount -t tmpfs -o size={mebibytes}m tmpfs . && cd \"$PWD\" && : > ballast && exec sleep 600"
        );
        let holder = Process::spawn(
            Command::new("unshare")
                .args(["--map-root-user", "--mount", "sh", "-c", &script])
                .current_dir(&mount_point),
        );
        let mut disk = Self { holder, mount_point };
        let ballast = disk.path("ballast");
        let is_mounted = || fs::exists(&ballast).unwrap_or(false);
        wait_until("the disk", || is_mounted() || disk.holder.0.try_wait().unwrap().is_some());
        if !is_mounted() {
            skipped("no file system can be mounted here");
            return None;
        }
        Some(disk)
    }

    /// The path of a file on the disk.
    pub fn path(&self, name: &str) -> String {
        format!("/proc/{}/root{}/{name}", self.holder.0.id(), self.mount_point.path().display())
    }

    /// Grows the file `ballast` until no more than this many bytes are free.
    pub fn leave_free(&self, bytes: u64) {
        let mut ballast = fs::File::options().append(true).open(self.path("ballast")).unwrap();
        let free = || {
            let disk = rustix::fs::statvfs(self.path("ballast")).unwrap();
            disk.f_bavail * disk.f_frsize
        };
        // A write fails if a node has just taken the last of the room.
        while free() > bytes && std::io::Write::write_all(&mut ballast, &[0; 4096]).is_ok() {}
    }
}
