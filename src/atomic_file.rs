//! Replaces a file so that a crash leaves either the old content or the whole new content.

use std::{
    fs::{self, File},
    io,
    os::unix::fs::{MetadataExt, OpenOptionsExt, fchown},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};

/// Writes a file atomically. `fill` writes the content, and its error leaves the old file as it was.
pub fn write<T>(path: &Path, fill: impl FnOnce(&mut File) -> Result<T>) -> Result<T> {
    let mut draft = Draft::create(path)?;
    let filled = fill(draft.file())?;
    draft.commit()?;
    Ok(filled)
}

/// Writes these bytes to a file atomically.
pub fn write_bytes(path: &Path, bytes: &[u8]) -> Result<()> {
    write(path, |file| io::Write::write_all(file, bytes).with_context(|| cannot_write(path)))
}

/// The new content of a file, kept beside it as `<name>.part`. Dropping it removes it.
pub struct Draft {
    file: File,
    draft_path: PathBuf,
    path: PathBuf,
    is_committed: bool,
}

impl Draft {
    pub fn create(path: &Path) -> Result<Self> {
        Self::create_with_mode(path, 0o666)
    }

    /// Starts a file that only its owner can read. One that exists keeps its owner and permissions,
    /// so that a service can still read it after root has changed it.
    pub fn create_private(path: &Path) -> Result<Self> {
        let draft = Self::create_with_mode(path, 0o600)?;
        if let Ok(before) = fs::metadata(path) {
            let _ = fchown(&draft.file, Some(before.uid()), Some(before.gid()));
            draft.file.set_permissions(before.permissions()).with_context(|| cannot_write(path))?;
        }
        Ok(draft)
    }

    fn create_with_mode(path: &Path, mode: u32) -> Result<Self> {
        let draft_path = path.with_added_extension("part");
        // One that a crash has left behind may have other permissions.
        let _ = fs::remove_file(&draft_path);
        let file = File::options()
            .read(true)
            .write(true)
            .create_new(true)
            .mode(mode)
            .open(&draft_path)
            .with_context(|| cannot_write(path))?;
        Ok(Self { file, draft_path, path: path.to_owned(), is_committed: false })
    }

    pub fn file(&mut self) -> &mut File {
        &mut self.file
    }

    /// Syncs the new content, puts it in the file's place, and syncs the folder.
    pub fn commit(mut self) -> Result<()> {
        self.replace().with_context(|| cannot_write(&self.path))
    }

    fn replace(&mut self) -> io::Result<()> {
        self.file.sync_all()?;
        fs::rename(&self.draft_path, &self.path)?;
        self.is_committed = true;
        let path = std::path::absolute(&self.path)?;
        match File::open(path.parent().unwrap_or(&path)).and_then(|folder| folder.sync_all()) {
            // A folder that may only be written to, or a network share, cannot be synced.
            Err(error) if is_unsupported(&error) => Ok(()),
            synced => synced,
        }
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.is_committed {
            let _ = fs::remove_file(&self.draft_path);
        }
    }
}

fn is_unsupported(error: &io::Error) -> bool {
    use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported)
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_write_that_fails_leaves_the_old_file_and_nothing_else() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("file");
        write_bytes(&path, b"old").unwrap();
        let failed = write(&path, |file| -> Result<()> {
            file.write_all(b"half")?;
            anyhow::bail!("broke off")
        });
        assert!(failed.is_err());
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 1);
    }
}
