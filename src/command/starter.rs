//! The cases that `octoform init` writes.

use clap::ValueEnum;
use std::fs::File;
use std::io::Write;

#[derive(Clone, Copy, ValueEnum)]
pub enum Example {
    /// Adaptive elasticity on a curved part of two materials, with its Gmsh model and mesh
    Bracket,
    /// Adaptive diffusion at a re-entrant corner
    Fichera,
    /// A beam of steel and rubber
    Cantilever,
    /// Diffusion at a contrast of three million
    Channels,
    /// Heat in time, with a mesh that follows a moving torch
    Weld,
    /// The natural frequencies of a clamped bar
    Bar,
    /// The effective conductivity of a porous cell
    Foam,
}

impl Example {
    /// Names and contents, the case first.
    fn files(self) -> Vec<(&'static str, String)> {
        match self {
            Self::Bracket => vec![
                ("bracket.toml", include_str!("../../examples/bracket.toml").replace("../meshes/", "")),
                ("bracket.msh", include_str!("../../meshes/bracket.msh").into()),
                ("bracket.geo", include_str!("../../meshes/bracket.geo").into()),
            ],
            Self::Fichera => vec![("fichera.toml", include_str!("../../examples/fichera.toml").into())],
            Self::Cantilever => vec![("cantilever.toml", include_str!("../../examples/cantilever.toml").into())],
            Self::Channels => vec![("channels.toml", include_str!("../../examples/channels.toml").into())],
            Self::Weld => vec![("weld.toml", include_str!("../../examples/weld.toml").into())],
            Self::Bar => vec![("bar.toml", include_str!("../../examples/bar.toml").into())],
            Self::Foam => vec![("foam.toml", include_str!("../../examples/foam.toml").into())],
        }
    }

    /// The command that it is for.
    pub fn command(self) -> &'static str {
        match self {
            Self::Bar => "modes",
            Self::Foam => "homogenize",
            _ => "solve",
        }
    }

    /// Writes all files into the working directory or none, and returns their names. A failure has its exit status.
    pub fn write(self) -> Result<Vec<&'static str>, (u8, String)> {
        let (files, mut written) = (self.files(), Vec::new());
        for (name, content) in files {
            if let Err(cause) = File::create_new(name)
                .inspect(|_| written.push(name))
                .and_then(|mut file| file.write_all(content.as_bytes()))
            {
                written.iter().for_each(|name| drop(std::fs::remove_file(name)));
                return Err(match cause.kind() {
                    std::io::ErrorKind::AlreadyExists => {
                        (super::BAD_INPUT, format!("{name} exists already; move it, or run this in another folder"))
                    }
                    _ => (super::NO_RESOURCES, format!("cannot write {name}: {cause}")),
                });
            }
        }
        Ok(written)
    }
}
