//! Where a download goes.

use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Seek, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nix::fcntl::{AT_FDCWD, AtFlags};
use tempfile::TempPath;

use crate::cli::output;

const BUFFER: usize = 256 << 10;

pub struct Target {
    writer: BufWriter<File>,
    kind: Kind,
    last_byte: Option<u8>,
}

enum Kind {
    Stdout,
    /// Standard output, where bytes that are not text would be obeyed.
    Terminal,
    /// A device or a FIFO, which cannot be replaced.
    Special(PathBuf),
    /// Written under no name where the file system can, so that even SIGKILL leaves nothing.
    File {
        path: PathBuf,
        temporary: Option<TempPath>,
    },
}

impl Target {
    pub fn open(path: Option<&Path>) -> Result<Self> {
        let (file, kind) = match path {
            None if io::stdout().is_terminal() => (output::raw()?, Kind::Terminal),
            Some(path) if path != "-" && path != "/dev/stdout" => {
                create(path).with_context(|| format!("cannot write {}", path.display()))?
            }
            _ => (output::raw()?, Kind::Stdout),
        };
        Ok(Self { writer: BufWriter::with_capacity(BUFFER, file), kind, last_byte: None })
    }

    pub fn is_file(&self) -> bool {
        matches!(self.kind, Kind::File { .. })
    }

    pub fn is_terminal(&self) -> bool {
        self.writer.get_ref().is_terminal()
    }

    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        if matches!(self.kind, Kind::Terminal) && has_controls(self.last_byte, bytes) {
            let advice = "it is a terminal and this is not text; use -o FILE, or -o - to insist";
            return Err(io::Error::other(advice));
        }
        self.last_byte = bytes.last().copied().or(self.last_byte);
        self.writer.write_all(bytes)
    }

    /// Takes back what was written, if that can be done.
    pub fn restart(&mut self) -> Result<bool> {
        if self.is_file() {
            let emptied = self.writer.rewind().and_then(|()| self.writer.get_ref().set_len(0));
            emptied.map_err(|error| self.failure(error))?;
        }
        Ok(self.is_file() || self.last_byte.is_none())
    }

    pub fn finish(mut self) -> Result<()> {
        self.writer.flush().and_then(|()| self.rename()).map_err(|error| self.failure(error))
    }

    pub fn failure(&self, error: io::Error) -> anyhow::Error {
        match &self.kind {
            Kind::Stdout | Kind::Terminal => output::write_failure(error),
            Kind::Special(path) | Kind::File { path, .. } => {
                anyhow::Error::new(error).context(format!("cannot write {}", path.display()))
            }
        }
    }

    fn rename(&mut self) -> io::Result<()> {
        let Kind::File { path, temporary } = &mut self.kind else {
            return Ok(());
        };
        let link = |name: &Path| {
            let (open, follow) = (handle(self.writer.get_ref()), AtFlags::AT_SYMLINK_FOLLOW);
            Ok(nix::unistd::linkat(AT_FDCWD, &open, AT_FDCWD, name, follow)?)
        };
        let temporary = match temporary.take() {
            Some(temporary) => temporary,
            None => partial().make_in(folder(path), link)?.into_temp_path(),
        };
        Ok(temporary.persist(path)?)
    }
}

/// A control character of two bytes can begin in the segment before.
fn has_controls(before: Option<u8>, bytes: &[u8]) -> bool {
    let is_control = |c: char| c.is_control() && !"\n\r\t".contains(c);
    String::from_utf8_lossy(&[before.as_slice(), bytes].concat()).contains(is_control)
}

fn create(path: &Path) -> io::Result<(File, Kind)> {
    let (path, mode) = match fs::metadata(path) {
        // A link to a file stays a link.
        Ok(old) if old.is_file() => (fs::canonicalize(path)?, Some(old.permissions().mode())),
        Ok(_) => return Ok((File::options().write(true).open(path)?, Kind::Special(path.into()))),
        Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
        Err(error) if path.to_string_lossy().ends_with('/') => return Err(error),
        Err(_) => (path.into(), None),
    };
    let nameless = File::options().write(true).custom_flags(libc::O_TMPFILE).open(folder(&path));
    let (file, temporary) = match nameless {
        Ok(file) if handle(&file).exists() => (file, None),
        _ => {
            let open = |name: &Path| {
                File::options().write(true).create_new(true).mode(mode.unwrap_or(0o666)).open(name)
            };
            let (file, temporary) = partial().make_in(folder(&path), open)?.into_parts();
            (file, Some(temporary))
        }
    };
    if let Some(mode) = mode {
        file.set_permissions(Permissions::from_mode(mode & 0o777))?;
    }
    Ok((file, Kind::File { path, temporary }))
}

fn partial() -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(".hansel-").suffix(".part");
    builder
}

fn handle(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|folder| *folder != "").unwrap_or(Path::new("."))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_terminal_gets_no_control_character_even_in_two_halves() {
        let writer = BufWriter::new(tempfile::tempfile().unwrap());
        let mut target = Target { writer, kind: Kind::Terminal, last_byte: None };
        for text in [&b"caf\xc3"[..], b"\xa9\n\xc2", b""] {
            target.write(text).unwrap();
        }
        assert!(target.write(b"\x9b2J").is_err());
        assert!(target.write(b"\x1b[2J").is_err());
    }
}
