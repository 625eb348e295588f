//! Turns the Rust on some pages of the manual into tests, one for each page.

use std::path::Path;
use std::{env, fs};

const PAGES: [(&str, &str); 2] = [("the_readme", "README.md"), ("the_library_page", "docs/library.md")];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut tests = String::new();
    for (name, page) in PAGES {
        println!("cargo::rerun-if-changed=../{page}");
        let text = fs::read_to_string(Path::new("..").join(page))?;
        let code: String = text.split("```rust").skip(1).filter_map(|rest| rest.split("```").next()).collect();
        assert!(!code.is_empty(), "{page} has no Rust");
        // A reader runs it from the top of the repository, and cargo from this folder.
        let code = code.replace("\"models/", "\"../models/");
        tests += &format!("#[test]\nfn {name}_runs() -> mchain::Result<()> {{{code}Ok(())\n}}\n");
    }
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("manual.rs"), tests)?)
}
