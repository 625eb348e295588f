//! Where input comes from, and the one layer that turns its bytes into text.

mod foreign;
mod lines;
mod unpack;

use std::fmt;
use std::fs::File;
use std::io::{self, BufReader, Cursor, ErrorKind, Read};
use std::path::{Path, PathBuf};

use encoding_rs_io::DecodeReaderBytesBuilder;
use mchain_core::memory::Budget;
use mchain_core::{Error, Result};

pub(crate) use lines::{Block, Line, Lines, excerpt};
pub(crate) use unpack::unreadable;
use unpack::{Reader, Unpacking};

/// How much of the input is looked at to tell its format.
const HEAD_BYTES: usize = 64 << 10;
pub(crate) const NPY_MAGIC: &[u8] = b"\x93NUMPY";

/// An input, opened but not yet read.
///
/// It may be compressed with gzip or xz, and its text may be UTF-8, marked UTF-16 or Windows-1252, with any kind of line end.
pub struct Source {
    name: String,
    path: Option<PathBuf>,
    /// The first bytes, inflated and in an encoding that extends ASCII.
    head: Vec<u8>,
    rest: Reader,
}

impl Source {
    /// Opens a file, or standard input if `path` is `-`.
    pub fn open(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            return Self::new("standard input".into(), None, Box::new(io::stdin()));
        }
        let name = path.display().to_string();
        if path.is_dir() {
            return Err(Error::input("this is a directory, not a file").with_help("name a file in it").in_file(name));
        }
        let file = File::open(path).map_err(|fault| unopenable(path, &fault).in_file(&name))?;
        Self::new(name, Some(path.into()), Box::new(file))
    }

    /// Takes input that is in memory. Messages call it `name`, whose extension is a hint to the format.
    pub fn from_bytes(name: impl Into<String>, bytes: impl Into<Vec<u8>>) -> Result<Self> {
        Self::new(name.into(), None, Box::new(Cursor::new(bytes.into())))
    }

    /// What messages call this input.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The whole input as text, with every line ending in `\n` alone.
    pub fn into_text(self, budget: Budget) -> Result<String> {
        let name = self.name.clone();
        self.refuse_foreign().and_then(|()| self.into_bytes(budget)).map(to_text).map_err(|error| error.in_file(name))
    }

    fn new(name: String, path: Option<PathBuf>, rest: Reader) -> Result<Self> {
        let mut source = Self { name, path, head: Vec::new(), rest };
        source.unwrap_layers().map_err(|fault| unreadable(&fault).in_file(&source.name))?;
        Ok(source)
    }

    fn unwrap_layers(&mut self) -> io::Result<()> {
        self.read_through(|plain| plain)?;
        if let Some(inflate) = unpack::inflater_for(&self.head) {
            self.read_through(inflate)?;
        }
        if unpack::is_tar(&self.head) {
            let Some(member) = unpack::lone_member(&self.head) else { return Ok(()) };
            self.read_through(|archive| Box::new(Unpacking { archive: BufReader::new(archive), left: member }))?;
        }
        let mut decoder = DecodeReaderBytesBuilder::new();
        self.read_through(|bytes| Box::new(decoder.utf8_passthru(true).strip_bom(true).build(bytes)))
    }

    /// Starts again from the first byte, through `layer`.
    fn read_through(&mut self, layer: impl FnOnce(Reader) -> Reader) -> io::Result<()> {
        let rest = std::mem::replace(&mut self.rest, Box::new(io::empty()));
        self.rest = layer(Box::new(Cursor::new(std::mem::take(&mut self.head)).chain(rest)));
        if self.rest.by_ref().take(HEAD_BYTES as u64).read_to_end(&mut self.head)? < HEAD_BYTES {
            // A terminal that is asked again would wait for a second end of input.
            self.rest = Box::new(io::empty());
        }
        Ok(())
    }

    pub(crate) fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    pub(crate) fn extension(&self) -> String {
        stem_and_extension(&self.name).1
    }

    /// Whether this is a tar archive of more than one file, or of a UMB model.
    pub(crate) fn is_archive(&self) -> bool {
        unpack::is_tar(&self.head)
    }

    pub(crate) fn is_npy(&self) -> bool {
        self.head.starts_with(NPY_MAGIC)
    }

    pub(crate) fn into_reader(self) -> impl Read {
        Cursor::new(self.head).chain(self.rest)
    }

    /// The first lines, as text. The last of them may be cut short.
    pub(crate) fn opening(&self) -> String {
        to_text(self.head.clone())
    }

    pub(crate) fn into_lines(self) -> Lines {
        Lines::new(self.head, self.rest)
    }

    pub(crate) fn into_bytes(self, budget: Budget) -> Result<Vec<u8>> {
        const STEP: u64 = 1 << 20;
        let has_lines = !self.is_json() && !self.is_npy();
        let Self { head: mut bytes, mut rest, .. } = self;
        let mut line_start = 0;
        loop {
            // Decoding may need a second copy.
            budget.require(2.0 * bytes.len() as f64, || "reading the input this far".into())?;
            let known = bytes.len();
            if rest.by_ref().take(STEP).read_to_end(&mut bytes).map_err(|fault| unreadable(&fault))? == 0 {
                return Ok(bytes);
            }
            line_start = memchr::memrchr2(b'\n', b'\r', &bytes[known..]).map_or(line_start, |end| known + end);
            if has_lines {
                lines::check_length(bytes.len() - line_start)?;
            }
        }
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source").field("name", &self.name).finish_non_exhaustive()
    }
}

/// Whole lines as text, each ending in `\n` alone.
fn to_text(bytes: Vec<u8>) -> String {
    let text =
        String::from_utf8(bytes).unwrap_or_else(|other| encoding_rs::WINDOWS_1252.decode(other.as_bytes()).0.into());
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text }
}

/// A file's name without its extension, and that extension in lower case. A last `.gz` is part of neither.
pub(crate) fn stem_and_extension(name: &str) -> (&str, String) {
    let split = |name| match str::rsplit_once(name, '.') {
        Some((stem, extension)) if !extension.contains(['/', '\\']) => (stem, extension.to_ascii_lowercase()),
        _ => (name, String::new()),
    };
    match split(name) {
        (packed, extension) if extension == "gz" => split(packed),
        plain => plain,
    }
}

/// The folder that holds `path`.
pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The names of the files beside `path`, sorted.
pub(crate) fn names_beside(path: &Path) -> io::Result<Vec<String>> {
    let entries = std::fs::read_dir(folder_of(path))?.flatten();
    let mut names: Vec<_> = entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect();
    names.sort();
    Ok(names)
}

fn unopenable(path: &Path, fault: &io::Error) -> Error {
    if fault.kind() != ErrorKind::NotFound {
        return Error::input(format!("the file cannot be opened: {fault}")).with_help("check its path and permissions");
    }
    let wanted = path.file_name().unwrap_or_default().to_string_lossy();
    let present = names_beside(path).unwrap_or_default();
    let help = match mchain_core::text::nearest(&wanted, present.iter().map(String::as_str)) {
        Some(near) if near != wanted => format!("did you mean `{}`?", path.with_file_name(near).display()),
        _ => "check the path, or give `-` to read standard input".into(),
    };
    Error::input("no such file").with_help(help)
}
