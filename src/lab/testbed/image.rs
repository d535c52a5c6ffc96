//! An image of the running program and its libraries. It needs no registry, and has the same
//! version and policies as the simulator that it is compared with.

use std::collections::BTreeSet;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result};

use super::folder::{Folder, make_folder};
use super::host::{Host, command, label, output, text};
use super::spawn;

const PROGRAM: &str = "/usr/local/bin/hansel";
/// Before glibc 2.34, looking up a name loads these, and `ldd` does not know of them.
const RESOLVER: [&str; 3] = ["libnss_dns.so.2", "libnss_files.so.2", "libresolv.so.2"];

/// Gives each of the hosts an image of this name.
pub async fn load(folder: &Folder, name: &str, hosts: &[&Host]) -> Result<()> {
    let (context, program) = (folder.path().join("image"), spawn::this_program());
    let root = context.join("root");
    let add = |from: &Path, to: &str| {
        let to = root.join(to.trim_start_matches('/'));
        let mut folders = to.ancestors().skip(1).take_while(|folder| folder.starts_with(&root));
        folders.try_for_each(|folder| make_folder(folder, 0o755))?;
        fs::copy(from, &to)?;
        fs::set_permissions(&to, Permissions::from_mode(0o755))
    };
    add(&program, PROGRAM).context("cannot copy this program")?;
    // It fails for a static program, which needs nothing more.
    let linked = output(command(&["ldd", text(&program)?])).await.unwrap_or_default();
    let mut folders = BTreeSet::new();
    for library in linked.split_whitespace().filter(|word| word.starts_with('/')) {
        add(library.as_ref(), library).with_context(|| format!("cannot copy {library}"))?;
        folders.extend(library.rsplit_once('/').map(|(folder, _)| folder));
    }
    let resolvers = folders.iter().flat_map(|at| RESOLVER.map(|name| format!("{at}/{name}")));
    for library in resolvers.filter(|library| Path::new(library).exists()) {
        add(library.as_ref(), &library).with_context(|| format!("cannot copy {library}"))?;
    }
    let folders = Vec::from_iter(folders).join(":");

    // An import is one step, so an interrupted one leaves no half-built image.
    let archive = context.join("root.tar");
    output(command(&["tar", "-cf", text(&archive)?, "-C", text(&root)?, "."])).await?;
    let label = format!("LABEL {}", label(&folder.name()));
    let libraries = format!("ENV LD_LIBRARY_PATH={folders}");
    for host in hosts {
        let import = ["import", "-c", &label, "-c", &libraries, text(&archive)?, name];
        host.run(&import).await.context("cannot make an image of this program")?;
    }
    Ok(fs::remove_dir_all(context)?)
}
