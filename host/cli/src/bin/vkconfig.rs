//! Becomes the `penstock` that lies beside it, under the name `vkconfig`.

use std::convert::Infallible;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};
use std::{env, io};

fn main() -> ExitCode {
    let Err(error) = become_penstock();
    eprintln!("ERROR:  vkconfig needs the program penstock in its own folder: {error}");
    ExitCode::FAILURE
}

fn become_penstock() -> io::Result<Infallible> {
    let penstock = env::current_exe()?.with_file_name("penstock");
    Err(Command::new(penstock).arg0("vkconfig").args(env::args_os().skip(1)).exec())
}
