//! What a file may be wrapped in: gzip, xz, and a tar archive of that one file.

use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};

use flate2::bufread::GzDecoder;
use mchain_core::Error;

pub(super) type Reader = Box<dyn Read + Send>;

const GZIP_MAGIC: &[u8] = b"\x1f\x8b";
const XZ_MAGIC: &[u8] = b"\xfd7zXZ\0";
/// Four times what `xz -9` needs.
const XZ_WINDOW_KB: u32 = 256 << 10;

/// What undoes the compression of an input that starts with `head`.
pub(super) fn inflater_for(head: &[u8]) -> Option<fn(Reader) -> Reader> {
    if head.starts_with(GZIP_MAGIC) {
        Some(|packed| Box::new(Gzip(Some(GzDecoder::new(BufReader::with_capacity(32 << 10, packed))))))
    } else if head.starts_with(XZ_MAGIC) {
        Some(|packed| Box::new(lzma_rust2::XzReader::new_mem_limit(BufReader::new(packed), true, XZ_WINDOW_KB)))
    } else {
        None
    }
}

pub(crate) fn unreadable(fault: &io::Error) -> Error {
    match fault.kind() {
        ErrorKind::UnexpectedEof | ErrorKind::InvalidInput | ErrorKind::InvalidData => {
            Error::input(format!("the packed data is damaged or cut short: {fault}")).with_help("copy or pack it again")
        }
        ErrorKind::Unsupported => Error::input(fault.to_string()).with_help("unpack it, and give the file itself"),
        _ => Error::input(format!("the input cannot be read: {fault}")),
    }
}

/// Any number of gzip members. Tape drives and libarchive pad them with zeros, which flate2's own reader refuses.
struct Gzip(Option<GzDecoder<BufReader<Reader>>>);

impl Read for Gzip {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let length = member.read(buffer)?;
            if length > 0 || buffer.is_empty() {
                return Ok(length);
            }
            let is_last = only_zeros_remain(member.get_mut())?;
            self.0 = self.0.take().filter(|_| !is_last).map(|member| GzDecoder::new(member.into_inner()));
        }
        Ok(0)
    }
}

/// Passes over zeros, and says whether the input ends with them.
fn only_zeros_remain(input: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let bytes = input.fill_buf()?;
        match bytes.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(bytes.is_empty()),
            zeros => input.consume(zeros),
        }
    }
}

pub(super) fn is_tar(head: &[u8]) -> bool {
    head.get(257..262) == Some(b"ustar") && head[..257].contains(&0)
}

/// Where a file lies in a tar archive.
pub(super) struct Member {
    start: u64,
    length: u64,
}

/// The archive's only file as far as `head` shows, unless it is a part of a UMB model. Storm packs a `.drn.gz` so.
pub(super) fn lone_member(head: &[u8]) -> Option<Member> {
    let mut archive = tar::Archive::new(Cursor::new(head));
    let mut files = archive.entries().ok()?.map_while(Result::ok).filter(|entry| entry.header().entry_type().is_file());
    let file = files.next()?;
    let is_umb = [&b"index.json"[..], b".bin"].iter().any(|ending| file.path_bytes().ends_with(ending));
    let member = Member { start: file.raw_file_position(), length: file.size() };
    (!is_umb && files.next().is_none()).then_some(member)
}

/// An archive, and what is left to read of its only file.
pub(super) struct Unpacking {
    pub archive: BufReader<Reader>,
    pub left: Member,
}

impl Read for Unpacking {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        io::copy(&mut self.archive.by_ref().take(std::mem::take(&mut self.left.start)), &mut io::sink())?;
        if self.left.length == 0 {
            let several = || io::Error::new(ErrorKind::Unsupported, "this is a tar archive of several files");
            return if only_zeros_remain(&mut self.archive)? { Ok(0) } else { Err(several()) };
        }
        let length = self.archive.by_ref().take(self.left.length).read(buffer)?;
        self.left.length -= length as u64;
        if length == 0 && !buffer.is_empty() { Err(ErrorKind::UnexpectedEof.into()) } else { Ok(length) }
    }
}
