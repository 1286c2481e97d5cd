//! Command lines that run a program in namespaces of its own.
//!
//! Other users than root get that right from a user namespace. Root takes none, since the kernel
//! refuses them in a chroot.

use std::fs;
use std::os::unix::fs::{MetadataExt, chown};
use std::path::Path;

const NOBODY: u32 = 65534;

fn is_root() -> bool {
    fs::metadata("/proc/self").expect("/proc is mounted").uid() == 0
}

fn words(line: &str) -> Vec<String> {
    line.split_whitespace().map(String::from).collect()
}

/// Runs a shell script whose mounts no other process sees.
pub fn with_own_mounts(script: &str) -> Vec<String> {
    let user = if is_root() { "" } else { "--map-root-user" };
    let mut line = words(&format!("unshare {user} --mount sh -ec"));
    line.extend([script, "sh"].map(String::from));
    line
}

/// Runs what follows among the mounts of a process that [`with_own_mounts`] has started.
pub fn with_mounts_of(process: &str) -> Vec<String> {
    let user = if is_root() { "" } else { "--user --preserve-credentials" };
    // Without `--root` it would leave a chroot.
    words(&format!("nsenter --target {process} {user} --mount --root"))
}

/// Runs what follows as `nobody`, who may write in `folder`. When the first process is killed, all are.
pub(crate) fn as_nobody(folder: &Path) -> String {
    let unshare = "unshare --ipc --pid --kill-child";
    if !is_root() {
        return format!("{unshare} --user --map-user={NOBODY} --map-group={NOBODY}");
    }
    for entry in fs::read_dir(folder).unwrap() {
        chown(entry.unwrap().path(), Some(NOBODY), Some(NOBODY)).unwrap();
    }
    chown(folder, Some(NOBODY), Some(NOBODY)).unwrap();
    // A change of user would clear the signal that `--kill-child` has asked for.
    format!("{unshare} setpriv --reuid={NOBODY} --regid={NOBODY} --clear-groups --pdeathsig=keep")
}
