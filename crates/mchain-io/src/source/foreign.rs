//! Files that people hand over by mistake, and how to save each as something readable.

use mchain_core::{Error, Result};

use super::Source;

const FROM_SPREADSHEET: &str = "save the sheet as CSV";
const FROM_MATLAB: &str = "in MATLAB or Octave, list the entries: `[i,j,v] = find(P); f = fopen('P.mtx','w'); \
    fprintf(f,'%%%%MatrixMarket matrix coordinate real general\\n%d %d %d\\n',size(P),nnz(P)); \
    fprintf(f,'%d %d %.17g\\n',[i j v]'); fclose(f);`";
const FROM_PYTHON: &str = "in Python, use `scipy.io.mmwrite('P.mtx', P)`";
const FROM_R: &str = "in R, use `write.csv(P, 'P.csv')` or `Matrix::writeMM(P, 'P.mtx')`";
const FROM_ANYWHERE: &str = "save the matrix as CSV or Matrix Market";
const FROM_STORM: &str = "have Storm build the chain, and export it as DRN or UMB";
const UNPACK: &str = "unpack it first; of compressed files, only gzip and xz are read, and only once";

/// How a file starts, a word in it, what it is then, and the help.
const BY_START: &[(&[u8], &str, &str, &str)] = &[
    (b"PK\x03\x04", "[Content_Types].xml", "an Excel workbook (.xlsx)", FROM_SPREADSHEET),
    (b"PK\x03\x04", "xl/worksheets", "an Excel workbook (.xlsx)", FROM_SPREADSHEET),
    (b"PK\x03\x04", "opendocument.spreadsheet", "a LibreOffice spreadsheet (.ods)", FROM_SPREADSHEET),
    (b"PK\x03\x04", ".npy", "a NumPy archive (.npz)", FROM_PYTHON),
    (b"PK\x03\x04", "", "a zip archive", UNPACK),
    (b"\xd0\xcf\x11\xe0", "", "an Excel workbook (.xls)", FROM_SPREADSHEET),
    (b"MATLAB ", "MAT-file", "a MATLAB .mat file", FROM_MATLAB),
    (b"Octave-1-", "", "an Octave binary file", FROM_MATLAB),
    (b"#", "# type: sparse", "a sparse matrix in Octave's own format", FROM_MATLAB),
    (b"\x89HDF", "", "an HDF5 file", FROM_ANYWHERE),
    (b"\x80\x04\x95", "", "a Python pickle", FROM_PYTHON),
    (b"\x80\x05\x95", "", "a Python pickle", FROM_PYTHON),
    (b"RDX", "\0", "an R data file", FROM_R),
    (b"X\n\0\0", "", "an R data file", FROM_R),
    (b"PAR1", "\0", "a Parquet file", FROM_ANYWHERE),
    (b"%PDF-", "", "a PDF document", FROM_ANYWHERE),
    (b"BZh", "1AY&SY", "compressed with bzip2", UNPACK),
    (b"\xfd7zXZ", "", "compressed twice", UNPACK),
    (b"\x1f\x8b", "", "compressed twice", UNPACK),
    (b"\x28\xb5\x2f\xfd", "", "compressed with zstd", UNPACK),
    (b"7z\xbc\xaf", "", "a 7-Zip archive", UNPACK),
    (b"<?xml", "", "an XML document", FROM_ANYWHERE),
    (b"<!doctype", "", "a web page", "download the file itself, not the page that shows it"),
    (b"<html", "", "a web page", "download the file itself, not the page that shows it"),
    (b"{\\rtf", "", "rich text (.rtf)", "save it as plain text"),
    (b"version https://git-lfs", "", "a Git LFS pointer", "fetch the file itself with `git lfs pull`"),
];

/// The extension of another modelling language, words that together give it away, what it is, and the help.
const LANGUAGES: [(&str, &[&str], &str, &str); 4] = [
    ("jani", &["\"jani-version\""], "a JANI model", FROM_STORM),
    ("jani", &["\"automata\"", "\"destinations\""], "a JANI model", FROM_STORM),
    ("modest", &["process ", "{=", "=}"], "a Modest model", "convert it to JANI, and have Storm export its chain"),
    ("dft", &["toplevel ", "lambda", ";"], "a Galileo fault tree", "have `storm-dft` export its chain as DRN"),
];

impl Source {
    pub(crate) fn refuse_foreign(&self) -> Result<()> {
        let text = self.head.trim_ascii_start();
        let has = |word: &str| memchr::memmem::find(text, word.as_bytes()).is_some();
        let starts = |mark: &[u8]| text.get(..mark.len()).is_some_and(|start| start.eq_ignore_ascii_case(mark));
        let is_in = |extension, words: &[&str]| {
            !has("endmodule") && (self.extension() == extension || words.iter().all(|word| has(word)))
        };
        let by_start = BY_START.iter().find(|row| starts(row.0) && has(row.1)).map(|row| (row.2, row.3));
        match by_start.or_else(|| LANGUAGES.iter().find(|row| is_in(row.0, row.1)).map(|row| (row.2, row.3))) {
            Some((what, help)) => Err(Error::input(format!("this is {what}, which is not read")).with_help(help)),
            None => Ok(()),
        }
    }
}
