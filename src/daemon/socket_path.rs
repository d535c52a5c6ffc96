//! Where the Unix socket is when no setting names it. The daemon and its clients share this rule.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::unistd::geteuid;

/// Where every NDN library looks for its forwarder.
pub(crate) const NFD_SOCKET: &str = "/run/nfd/nfd.sock";

/// The default paths, best first: NFD's, then those of this user. The daemon takes the first
/// that it may make, and a client the first that answers.
pub(crate) fn default_sockets() -> Vec<PathBuf> {
    let user = geteuid().as_raw();
    let runtime = std::env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from);
    let runtime = runtime.filter(|folder| folder.is_absolute() && is_private(folder));
    // Not `$TMPDIR`, which can differ between the daemon's terminal and a client's.
    let temporary = Some(PathBuf::from(format!("/tmp/hansel-{user}"))).filter(|folder| {
        is_private(folder)
            || fs::symlink_metadata(folder).is_err_and(|error| error.kind() == ErrorKind::NotFound)
    });
    let own = [runtime, temporary].into_iter().flatten().map(|folder| folder.join("hansel.sock"));
    std::iter::once(NFD_SOCKET.into()).chain(own).collect()
}

/// Whether nobody else can put a socket in this folder and pose as the router.
pub(crate) fn is_private(folder: &Path) -> bool {
    fs::symlink_metadata(folder).is_ok_and(|found| {
        found.is_dir() && found.uid() == geteuid().as_raw() && found.mode() & 0o022 == 0
    })
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::{PermissionsExt, symlink};

    use super::*;

    #[test]
    fn a_folder_that_others_can_write_or_redirect_is_not_private() {
        let root = tempfile::tempdir().unwrap();
        let (folder, link) = (root.path().join("folder"), root.path().join("link"));
        fs::create_dir(&folder).unwrap();
        symlink(&folder, &link).unwrap();
        for (mode, private) in [(0o700, true), (0o755, true), (0o775, false), (0o1777, false)] {
            fs::set_permissions(&folder, fs::Permissions::from_mode(mode)).unwrap();
            assert_eq!(is_private(&folder), private, "{mode:o}");
            assert!(!is_private(&link));
        }
    }
}
