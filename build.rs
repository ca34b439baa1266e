//! Rebuilds the command when a file that it embeds changes.

fn main() {
    println!("cargo::rerun-if-changed=recipes");
    println!("cargo::rerun-if-changed=datasets");
}
