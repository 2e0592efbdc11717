//! A letter that all ranks of a machine read in the same memory.

use super::{Communicator, Letter, Reader};
use crate::base::array::Array;
use bytemuck::{Pod, cast_slice};
use std::fs::File;
use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;

/// A shorter letter is not worth the pages of a mapping, and each rank gets a copy.
const FEWEST_SHARED_WORDS: usize = 1 << 13;

/// A [`Letter`] that can no longer change.
pub struct Notice(Array<u64>);

/// Where another process finds an open file: the process and its descriptor, and then the device and inode that must be
/// there. In another namespace the first two could name some other file.
type Address = [u64; 4];

impl Notice {
    pub fn read(&self) -> Reader<'_> {
        Reader::of(&self.0)
    }

    /// Takes the next list out of this notice's `reader`, without a copy.
    pub fn array<T: Pod + Send>(&self, reader: &mut Reader<'_>) -> Array<T> {
        self.0.part(reader.list())
    }
}

impl Communicator {
    /// The ranks on this rank's machine. Collective.
    pub(crate) fn on_machine(&self) -> Self {
        self.transport.as_ref().and_then(|transport| transport.on_machine()).unwrap_or_else(|| self.clone())
    }

    /// Gives the first rank's `letter` to all, which are on one machine. Where they cannot share its memory, each gets
    /// a copy. Collective.
    pub(crate) fn pin_up(&self, letter: Letter) -> Notice {
        let words = letter.into_words();
        let file = (words.len() >= FEWEST_SHARED_WORDS).then(|| file_in_memory(cast_slice(&words))).flatten();
        let address = self.broadcast(0, file.iter().filter_map(address_of).collect());
        let mapped = address.first().and_then(map);
        // The file stays open until all have answered, and then lives as long as any mapping.
        match (self.any(mapped.is_none()), mapped) {
            (false, Some(mapped)) => Notice(Array::of_owner(mapped)),
            _ => Notice(self.broadcast(0, words).into()),
        }
    }
}

/// It has no name, so no way of ending can leave it behind.
#[cfg(target_os = "linux")]
fn file_in_memory(bytes: &[u8]) -> Option<File> {
    use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, memfd_create};
    use rustix::process::{Resource, getrlimit};
    // Passing `ulimit -f` raises a signal.
    if getrlimit(Resource::Fsize).current.is_some_and(|limit| limit < bytes.len() as u64) {
        return None;
    }
    let mut file = File::from(memfd_create("octoform", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING).ok()?);
    file.write_all(bytes).ok()?;
    fcntl_add_seals(&file, SealFlags::WRITE | SealFlags::SHRINK | SealFlags::GROW).ok()?;
    Some(file)
}

#[cfg(not(target_os = "linux"))]
fn file_in_memory(_: &[u8]) -> Option<File> {
    None
}

fn address_of(file: &File) -> Option<Address> {
    let facts = file.metadata().ok()?;
    Some([std::process::id().into(), file.as_raw_fd() as u64, facts.dev(), facts.ino()])
}

fn map(&[process, descriptor, device, inode]: &Address) -> Option<memmap2::Mmap> {
    let path = format!("/proc/{process}/fd/{descriptor}");
    std::fs::metadata(&path).ok().filter(|facts| [facts.dev(), facts.ino()] == [device, inode])?;
    // SAFETY: the file is sealed, so nothing can change or shorten it.
    unsafe { memmap2::Mmap::map(&File::open(path).ok()?) }.ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_and_long_notices_reach_every_rank_and_the_long_ones_are_mapped() {
        for length in [0, 5, 10 * FEWEST_SHARED_WORDS] {
            Communicator::in_process(3, |comm| {
                let (mut letter, list) = (Letter::default(), Vec::from_iter(0..length as u32));
                if comm.rank() == 0 {
                    letter.put_list(&list);
                }
                let notice = comm.on_machine().pin_up(letter);
                let array: Array<u32> = notice.array(&mut notice.read());
                drop(notice);
                assert_eq!(array[..], list);
                if length > 5 && cfg!(target_os = "linux") {
                    // The mapping starts with the list's length.
                    let start = format!("{:x}-", array.as_ptr() as usize - 8);
                    let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
                    assert!(maps.lines().any(|line| line.starts_with(&start) && line.contains("memfd:octoform")));
                }
            });
        }
    }
}
