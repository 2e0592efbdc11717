//! Replacing a file only once its successor is whole.

use super::workers::checkpoint;
use crate::base::pool::lock;
use crate::{Communicator, Error, Result};
use std::collections::LinkedList;
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use tempfile::NamedTempFile;

/// The temporary files that exist. A thread that runs out of memory takes this lock, so it must not be holding it; and
/// a linked list grows by a node that was allocated before.
static UNFINISHED: Mutex<LinkedList<PathBuf>> = Mutex::new(LinkedList::new());

/// For a process that is about to end on a signal or for lack of memory: removes the files that are still being
/// written, and makes their writers wait for ever. The files that they were to replace stay.
pub fn abandon_unfinished_files() {
    let unfinished = lock(&UNFINISHED);
    unfinished.iter().for_each(|path| drop(std::fs::remove_file(path)));
    std::mem::forget(unfinished);
}

/// Where a file that is written to `path` lands, whether or not it exists yet.
pub fn behind_links(path: &Path) -> PathBuf {
    const MOST_LINKS: usize = 40;
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        let Ok(target) = path.read_link() else { break };
        path.pop();
        path.push(target);
    }
    path
}

/// A path's entry in [`UNFINISHED`].
pub struct Listing(PathBuf);

impl Listing {
    /// Tells all ranks the first one's temporary file. Then whichever of them is stopped removes it, since a launcher
    /// may kill the others outright. Collective.
    pub fn on_all_ranks(comm: &Communicator, file: Option<&AtomicFile>) -> Self {
        let name = file.map_or(Vec::new(), |file| file.temporary_path().as_os_str().as_bytes().to_vec());
        let path = PathBuf::from(OsString::from_vec(comm.broadcast(0, name)));
        let mut node = LinkedList::from([path.clone()]);
        lock(&UNFINISHED).append(&mut node);
        Self(path)
    }

    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for Listing {
    fn drop(&mut self) {
        lock(&UNFINISHED).extract_if(|path| *path == self.0).next();
    }
}

/// A file under a temporary name beside its destination. Dropping it removes it.
pub struct AtomicFile {
    temporary: NamedTempFile,
    destination: PathBuf,
    listing: Listing,
}

impl AtomicFile {
    /// `None` on all other ranks. Collective.
    pub fn on_first_rank(comm: &Communicator, path: &Path) -> Result<Option<Self>> {
        comm.agree((comm.rank() == 0).then(|| Self::create(path)).transpose())
    }

    fn create(path: &Path) -> Result<Self> {
        let destination = behind_links(path);
        if path.exists() && !path.is_file() || path.as_os_str().as_encoded_bytes().ends_with(b"/") {
            return Err(Error::cannot_write(path, "it is a directory or a device"));
        }
        let folder = destination.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let create_listed = |path: &Path| {
            let mut node = LinkedList::from([path.to_owned()]);
            let mut unfinished = lock(&UNFINISHED);
            // This follows the user's umask, where a plain temporary file would be private.
            let file = File::create_new(path)?;
            unfinished.append(&mut node);
            Ok(file)
        };
        let temporary = tempfile::Builder::new().prefix(".octoform-").suffix(".partial").make_in(folder, create_listed);
        let temporary = temporary.map_err(|cause| match cause.kind() {
            io::ErrorKind::NotFound => {
                Error::cannot_write(path, format_args!("there is no folder {}", folder.display()))
            }
            kind => Error::cannot_write(path, kind),
        })?;
        Ok(Self { listing: Listing(temporary.path().into()), temporary, destination })
    }

    pub fn temporary_path(&self) -> &Path {
        self.listing.path()
    }

    pub fn append(&self, bytes: &[u8]) -> Result<()> {
        self.temporary.as_file().write_all(bytes).map_err(|cause| Error::cannot_write(&self.destination, cause))
    }

    /// Waits for the content to reach the disk, and then moves it into place.
    pub fn commit(self) -> Result<()> {
        let failure = |cause: io::Error| Error::cannot_write(&self.destination, cause);
        if let Ok(old) = self.destination.metadata() {
            // Some file systems have no permissions, which is no reason to lose the file.
            self.temporary.as_file().set_permissions(old.permissions()).ok();
        }
        self.temporary.as_file().sync_all().map_err(failure)?;
        checkpoint();
        self.temporary.persist(&self.destination).map(drop).map_err(|refusal| failure(refusal.error))
    }
}
