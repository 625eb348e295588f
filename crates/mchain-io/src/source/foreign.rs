//! Files that people hand over by mistake, and how to save each as something readable.

use mchain_core::Error;

const FROM_SPREADSHEET: &str = "save the sheet as CSV";
const FROM_MATLAB: &str = "in MATLAB, use `writematrix(full(P), 'P.csv')`; in Octave, `csvwrite('P.csv', full(P))`";
const FROM_PYTHON: &str = "in Python, use `scipy.io.mmwrite('P.mtx', P)`";
const FROM_R: &str = "in R, use `write.csv(P, 'P.csv')` or `Matrix::writeMM(P, 'P.mtx')`";
const FROM_ANYWHERE: &str = "save the matrix as CSV or Matrix Market";
const UNPACK: &str = "unpack it first; of compressed files, only gzip and xz are read";

/// How a file starts, what it is then, and the help.
const BY_START: &[(&[u8], &str, &str)] = &[
    (b"PK\x03\x04", "a zip archive", UNPACK),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook (.xls)", FROM_SPREADSHEET),
    (b"MATLAB ", "a MATLAB .mat file", FROM_MATLAB),
    (b"Octave-1-", "an Octave binary file", FROM_MATLAB),
    (b"\x89HDF", "an HDF5 file", FROM_ANYWHERE),
    (b"\x93NUMPY", "a NumPy array", FROM_ANYWHERE),
    (b"\x80\x04\x95", "a Python pickle", FROM_PYTHON),
    (b"\x80\x05\x95", "a Python pickle", FROM_PYTHON),
    (b"RDX", "an R data file", FROM_R),
    (b"X\n\0\0", "an R data file", FROM_R),
    (b"PAR1", "a Parquet file", FROM_ANYWHERE),
    (b"%PDF", "a PDF document", FROM_ANYWHERE),
    (b"BZh", "compressed with bzip2", UNPACK),
    (b"\xfd7zXZ", "compressed twice", "unpack it once"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd", UNPACK),
    (b"7z\xbc\xaf", "a 7-Zip archive", UNPACK),
    (b"\x1f\x8b", "compressed twice", "unpack it once"),
    (b"\xff\xfe\0\0", "text in UTF-32", "save it as UTF-8"),
    (b"\0\0\xfe\xff", "text in UTF-32", "save it as UTF-8"),
];

/// The same for binary files that a word inside gives away.
const BY_CONTENT: &[(&[u8], &str, &str)] = &[
    (b"[Content_Types].xml", "an Excel workbook (.xlsx)", FROM_SPREADSHEET),
    (b"xl/worksheets", "an Excel workbook (.xlsx)", FROM_SPREADSHEET),
    (b"opendocument.spreadsheet", "a LibreOffice spreadsheet (.ods)", FROM_SPREADSHEET),
    (b".npy", "a NumPy archive (.npz)", FROM_PYTHON),
    (b"ustar", "a tar archive", UNPACK),
];

/// The same for text.
const BY_FIRST_WORD: &[(&[u8], &str, &str)] = &[
    (b"<?xml", "an XML document", FROM_ANYWHERE),
    (b"<!doctype", "a web page", "download the file itself, not the page that shows it"),
    (b"<html", "a web page", "download the file itself, not the page that shows it"),
    (b"{\\rtf", "rich text (.rtf)", "save it as plain text"),
    (b"version https://git-lfs", "a Git LFS pointer", "fetch the file itself with `git lfs pull`"),
];

/// Why the input that starts with `head` is no text to read, if it is not.
pub(super) fn refusal(head: &[u8]) -> Option<Error> {
    let find = |table: &[(&[u8], &'static str, &'static str)], matches: &dyn Fn(&[u8]) -> bool| {
        table.iter().find(|(mark, ..)| matches(mark)).map(|&(_, what, help)| (what, help))
    };
    let (what, help) = if head.iter().any(|&byte| byte < b'\t') {
        find(BY_CONTENT, &|mark| memchr::memmem::find(head, mark).is_some())
            .or_else(|| find(BY_START, &|mark| head.starts_with(mark)))
            .unwrap_or(("a binary file, not text", FROM_ANYWHERE))
    } else {
        let text = head.trim_ascii_start();
        find(BY_FIRST_WORD, &|mark| text.get(..mark.len()).is_some_and(|start| start.eq_ignore_ascii_case(mark)))?
    };
    Some(Error::input(format!("this is {what}")).with_help(help))
}
