//! A folder's listing, as ndn6-file-server writes it: each name ends in a zero byte, and a
//! folder's has a slash before that.

use super::Malformed;

/// One file or folder in a listing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry<'a> {
    pub name: &'a [u8],
    pub is_folder: bool,
}

impl Entry<'_> {
    pub fn encode(self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.name);
        out.extend_from_slice(if self.is_folder { b"/\0" } else { b"\0" });
    }
}

/// Whether a file of this name lies directly inside its folder.
pub fn is_plain(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..") && !name.contains(&b'/') && !name.contains(&0)
}

/// Takes the next entry off a listing. A name that is not [plain](is_plain) is an error.
pub fn next<'a>(rest: &mut &'a [u8]) -> Option<Result<Entry<'a>, Malformed>> {
    let line = rest.split(|&byte| byte == 0).next().filter(|_| !rest.is_empty())?;
    *rest = rest.get(line.len() + 1..).unwrap_or_default();
    let name = line.strip_suffix(b"/").unwrap_or(line);
    let entry = Entry { name, is_folder: name.len() < line.len() };
    Some(is_plain(name).then_some(entry).ok_or(Malformed("a listed name leads out of its folder")))
}

pub fn entries(mut listing: &[u8]) -> impl Iterator<Item = Result<Entry<'_>, Malformed>> {
    std::iter::from_fn(move || next(&mut listing))
}
