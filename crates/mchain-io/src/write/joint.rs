//! A distribution file that several processes write at once, each its own [`Part`].

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;

use mchain_core::{Error, Result};

use super::atomic::{Staged, buffered, is_stream, unwritable};
use super::distribution::{Part, writer_for};
use super::is_gzip;

/// The draft of a file, held by one of the processes. Dropping it leaves whatever is at the path as it was.
pub struct JointFile(Staged);

impl JointFile {
    /// Creates an empty draft beside `path`.
    pub fn create(path: &Path) -> Result<Self> {
        writer_for(path)?;
        if is_gzip(path) || is_stream(path) {
            return Err(Error::input("a compressed file, a pipe or a device cannot be written in parallel")
                .with_help("name a plain .npy, .csv or .json file")
                .in_file(path.display()));
        }
        Staged::write(path, |_| Ok(())).map(Self)
    }

    /// Where the parts are to be written.
    pub fn draft(&self) -> &Path {
        self.0.draft().unwrap_or(Path::new(""))
    }

    /// Puts the file in its place, once every part is written.
    pub fn commit(self) -> Result<()> {
        self.0.commit()
    }
}

impl Part<'_> {
    /// The bytes that this part takes in a file named `path`.
    pub fn length(&self, path: &Path) -> Result<u64> {
        let mut counter = Counter(0);
        writer_for(path)?(&mut counter, self).map_err(|fault| unwritable(path, &fault))?;
        Ok(counter.0)
    }

    /// Writes this part into the `draft` of `path`, from byte `offset` on.
    pub fn write_at(&self, path: &Path, draft: &Path, offset: u64) -> Result<()> {
        let write = writer_for(path)?;
        let mut file = File::options().write(true).open(draft).map_err(|fault| {
            Error::system(format!("not every process can write the file: {fault}"))
                .with_help("write to a file system that all nodes share")
                .in_file(path.display())
        })?;
        let written = file.seek(SeekFrom::Start(offset)).and_then(|_| buffered(&file, |out| write(out, self)));
        written.and_then(|()| file.sync_data()).map_err(|fault| unwritable(path, &fault))
    }
}

struct Counter(u64);

impl Write for Counter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
