//! Replacing a file only once its successor is whole.

use crate::{Error, Result};
use std::fs::File;
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

/// A file under a temporary name beside its destination. Dropping it removes it.
pub struct AtomicFile {
    temporary: NamedTempFile,
    destination: PathBuf,
}

impl AtomicFile {
    pub fn create(path: &Path) -> Result<Self> {
        // Through a link, the file that it points to is replaced.
        let destination = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        if destination.exists() && !destination.is_file() || path.as_os_str().as_encoded_bytes().ends_with(b"/") {
            return Err(Error::cannot_write(path, "it is a directory or a device"));
        }
        let folder = destination.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        // `File::create_new` follows the user's umask, where a plain temporary file would be private.
        let temporary = tempfile::Builder::new()
            .prefix(".octoform-")
            .suffix(".partial")
            .make_in(folder, |path| File::create_new(path));
        Ok(Self { temporary: temporary.map_err(|cause| Error::cannot_write(path, cause.kind()))?, destination })
    }

    pub fn temporary_path(&self) -> &Path {
        self.temporary.path()
    }

    pub fn as_file(&self) -> &File {
        self.temporary.as_file()
    }

    /// Waits for the content to reach the disk, and then moves it into place.
    pub fn commit(self) -> Result<()> {
        let failure = |cause: std::io::Error| Error::cannot_write(&self.destination, cause);
        self.temporary.as_file().sync_all().map_err(failure)?;
        self.temporary.persist(&self.destination).map(drop).map_err(|refusal| failure(refusal.error))
    }
}
