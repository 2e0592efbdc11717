//! Bringing each block's matrix to its home, and factorising it there.

use super::Blocks;
use super::homes::{Segments, agree_on_labels};
use crate::Result;
use crate::base::error::first_error;
use crate::comm::Letter;
use crate::linalg::{BlockFactor, Coupling};
use crate::operator::StrongCouplings;
use crate::precond::coarse::names;
use crate::space::{Link, Neighbor, Sharing};
use bytemuck::{Pod, Zeroable};
use foldhash::HashMap;
use octoform_kernels::{Real, Simd};
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::sync::Mutex;

/// A home may hold so many times the largest subdomain's unknowns. Where the cells' short sides turn from one to the
/// next, blocks can grow through the whole mesh.
const MOST_LOAD: usize = 4;
/// Any home may hold this many, whatever the subdomains' size: a few planes of a coarse level.
const SMALL_LOAD: usize = 50_000;
/// Entries of a factor for each unknown. A plane of a quarter of a million nodes of degree four has fewer for each
/// component, and a block that has grown into a volume has more.
const MOST_FILL: f64 = 250.0;

/// An entry, on its way to its block's home.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Member {
    /// Its owner's subdomain and entry, or [`ALONE`].
    name: [u32; 2],
    diagonal: f64,
}

/// In place of the name of an entry that no other subdomain has.
const ALONE: [u32; 2] = [u32::MAX; 2];

/// What one subdomain has of the blocks of one home.
#[derive(Default)]
struct Parcel {
    members: Vec<Member>,
    /// Between the members, by their numbers here.
    couplings: Vec<Coupling>,
}

/// For each home, a subdomain's entries in the order of its parcel.
type Shipped = BTreeMap<Neighbor, Vec<u32>>;

impl<T: Real> Blocks<T> {
    /// The blocks of `scale` times the sum of the `parts`, on the free entries that `is_smoothed` marks. `None` if they
    /// are too large to pay. Collective.
    pub fn new(
        simd: Simd,
        sharing: &Sharing,
        parts: &[StrongCouplings],
        is_smoothed: &[Vec<bool>],
        scale: f64,
    ) -> Option<Self> {
        let comm = sharing.comm();
        let each = (parts, is_smoothed).into_par_iter().enumerate();
        let mut segments: Vec<Segments> = each
            .map(|(i, (part, is_smoothed))| Segments::new(sharing.address(i), &part.couplings, is_smoothed))
            .collect();
        agree_on_labels(sharing, &mut segments);
        let names = names(sharing, |_| 0);
        let pack = |(i, segments): (usize, Segments)| {
            let name = |entry: usize| {
                let [_, owner, entry_there, _] = names(i, entry);
                if entry < sharing.layouts()[i].inner { ALONE } else { [owner, entry_there] }
            };
            pack(&parts[i], &segments, &is_smoothed[i], name, scale)
        };
        let (shipped, parcels): (Vec<Shipped>, Vec<_>) = segments.into_par_iter().enumerate().map(pack).unzip();
        if is_overloaded(sharing, &shipped) {
            return None;
        }
        let most_fill = MOST_FILL * parts.first().map_or(1.0, |part| part.components as f64);
        let homes = (deliver(sharing, parcels), shipped, is_smoothed).into_par_iter().enumerate().with_max_len(1);
        let homes = homes.map(|(i, (arrived, shipped, is_smoothed))| {
            Home::new(sharing.address(i), arrived, shipped, is_smoothed.len(), most_fill)
        });
        let homes: Vec<Home<T>> = comm.agree(first_error(homes)).ok()?;
        let arrays = Mutex::new(homes.iter().map(|home| vec![T::ZERO; home.length + 1]).collect());
        let split = |Home { factor, places, length, links }| ((factor, places), (length, links));
        let ((factors, places), linked): ((Vec<_>, Vec<_>), Vec<_>) = homes.into_iter().map(split).unzip();
        Some(Self { simd, transit: sharing.linked(linked), factors, places, arrays })
    }
}

/// Sorts a subdomain's entries and couplings by their home.
fn pack(
    part: &StrongCouplings,
    segments: &Segments,
    is_smoothed: &[bool],
    name: impl Fn(usize) -> [u32; 2],
    scale: f64,
) -> (Shipped, BTreeMap<Neighbor, Parcel>) {
    let mut shipped = Shipped::new();
    let mut numbers = vec![0; is_smoothed.len()];
    for entry in (0..is_smoothed.len()).filter(|&entry| is_smoothed[entry]) {
        let entries = shipped.entry(segments.label(entry).home).or_default();
        numbers[entry] = entries.len() as u32;
        entries.push(entry as u32);
    }
    let member = |&entry: &u32| Member { name: name(entry as usize), diagonal: scale * part.diagonal[entry as usize] };
    let parcel = |entries: &Vec<u32>| Parcel { members: entries.iter().map(member).collect(), couplings: Vec::new() };
    let mut parcels: BTreeMap<Neighbor, Parcel> =
        shipped.iter().map(|(&home, entries)| (home, parcel(entries))).collect();

    let label = |entry: u32| (is_smoothed.get(entry as usize) == Some(&true)).then(|| segments.label(entry as usize));
    let mut add = |ends: [u32; 2], value: f64| {
        if let Some(parcel) = label(ends[0]).and_then(|label| parcels.get_mut(&label.home)) {
            match ends.map(|end| numbers[end as usize]) {
                [a, b] if a == b => parcel.members[a as usize].diagonal += scale * value,
                ends => parcel.couplings.push(Coupling { ends, value: scale * value }),
            }
        }
    };
    let is_in_one_block = |[a, b]: [u32; 2]| label(a).is_some_and(|own| label(b) == Some(own));
    let (first_hanging, rows) = &part.hanging;
    let mut of_masters: BTreeMap<[u32; 2], f64> = BTreeMap::new();
    for &Coupling { ends, value } in &part.couplings {
        if ends.iter().all(|end| end < first_hanging) {
            if is_in_one_block(ends) {
                add(ends, value);
            }
            continue;
        }
        // Of Cᵀ A C, with C the constraints, only what stays within a block is kept.
        let themselves = ends.map(|end| [(end, 1.0)]);
        let [firsts, seconds] = [0, 1].map(|side| match ends[side].checked_sub(*first_hanging) {
            Some(row) => &rows[row as usize][..],
            None => &themselves[side][..],
        });
        let share = if ends[0] == ends[1] { 0.5 } else { 1.0 };
        for &(a, u) in firsts {
            for &(b, v) in seconds.iter().filter(|&&(b, _)| is_in_one_block([a, b])) {
                let with_mirror = if a == b { 2.0 } else { 1.0 };
                *of_masters.entry([a.min(b), a.max(b)]).or_default() += share * with_mirror * u * v * value;
            }
        }
    }
    of_masters.into_iter().for_each(|(ends, value)| add(ends, value));
    (shipped, parcels)
}

/// Whether some home would get far more than its share. Collective.
fn is_overloaded(sharing: &Sharing, shipped: &[Shipped]) -> bool {
    let comm = sharing.comm();
    let counts =
        shipped.iter().flatten().map(|(home, entries)| (home.rank as usize, [home.index, entries.len() as u32]));
    let mut loads = vec![0; shipped.len()];
    for [home, count] in comm.route(counts) {
        loads[(home - sharing.index(0)) as usize] += count as usize;
    }
    let largest = comm.max_integer(sharing.layouts().iter().map(|layout| layout.free as i64).max().unwrap_or(0));
    comm.any(loads.into_iter().any(|load| load > SMALL_LOAD.max(MOST_LOAD * largest as usize)))
}

/// For each subdomain, the parcels that it is the home of, by their senders. Collective.
fn deliver(sharing: &Sharing, parcels: Vec<BTreeMap<Neighbor, Parcel>>) -> Vec<BTreeMap<Neighbor, Parcel>> {
    let comm = sharing.comm();
    let mut arrived: Vec<BTreeMap<Neighbor, Parcel>> = parcels.iter().map(|_| BTreeMap::new()).collect();
    let mut outgoing = BTreeMap::<usize, Letter>::new();
    for (i, parcels) in parcels.into_iter().enumerate() {
        for (home, parcel) in parcels {
            if home.rank as usize == comm.rank() {
                arrived[(home.index - sharing.index(0)) as usize].insert(sharing.address(i), parcel);
                continue;
            }
            let Parcel { members, couplings } = parcel;
            let letter = outgoing.entry(home.rank as usize).or_default();
            letter.put([home.index, sharing.index(i)]);
            letter.put_list(&members);
            letter.put_list(&couplings);
        }
    }
    for (rank, letter) in comm.post(outgoing) {
        let mut letter = letter.read();
        while letter.has_more() {
            let [home, sender] = letter.value::<[u32; 2]>();
            let parcel = Parcel { members: letter.list().to_vec(), couplings: letter.list().to_vec() };
            arrived[(home - sharing.index(0)) as usize].insert(Neighbor { index: sender, rank: rank as u32 }, parcel);
        }
    }
    arrived
}

/// One subdomain's share of [`Blocks`].
struct Home<T> {
    factor: BlockFactor<T>,
    places: Vec<u32>,
    length: usize,
    links: Vec<Link>,
}

impl<T: Real> Home<T> {
    fn new(
        address: Neighbor,
        arrived: BTreeMap<Neighbor, Parcel>,
        shipped: Shipped,
        entries: usize,
        most_fill: f64,
    ) -> Result<Self> {
        let mut diagonal = Vec::new();
        let mut couplings = Vec::with_capacity(arrived.values().map(|parcel| parcel.couplings.len()).sum());
        let mut known = HashMap::default();
        let mut received = BTreeMap::new();
        for (sender, parcel) in arrived {
            let mut number = |member: &Member| {
                let next = diagonal.len() as u32;
                let unknown = if member.name == ALONE { next } else { *known.entry(member.name).or_insert(next) };
                diagonal.resize(diagonal.len().max(unknown as usize + 1), 0.0);
                diagonal[unknown as usize] += member.diagonal;
                unknown
            };
            let unknowns: Vec<u32> = parcel.members.iter().map(&mut number).collect();
            let renumber = |Coupling { ends, value }| Coupling { ends: ends.map(|end| unknowns[end as usize]), value };
            couplings.extend(parcel.couplings.into_iter().map(renumber));
            received.insert(sender, unknowns);
        }
        let (factor, slots) = BlockFactor::new(&diagonal, couplings, most_fill)?;
        received.values_mut().flatten().for_each(|unknown| *unknown = slots[*unknown as usize]);

        let exported: usize =
            shipped.iter().filter(|(home, _)| **home != address).map(|(_, entries)| entries.len()).sum();
        let length = factor.slots() + exported;
        let mut places = vec![length as u32; entries];
        let mut next = factor.slots() as u32;
        // Both ends of a link list first the places of the blocks whose home is the earlier subdomain.
        let mut halves = BTreeMap::<Neighbor, [Vec<u32>; 2]>::new();
        for (home, entries) in shipped {
            let own = if home == address {
                received.remove(&home).unwrap_or_default()
            } else {
                next += entries.len() as u32;
                (next - entries.len() as u32..next).collect()
            };
            entries.iter().zip(&own).for_each(|(&entry, &place)| places[entry as usize] = place);
            if home != address {
                halves.entry(home).or_default()[usize::from(address < home)] = own;
            }
        }
        for (sender, slots) in received {
            halves.entry(sender).or_default()[usize::from(sender < address)] = slots;
        }
        let links = halves.into_iter().map(|(neighbor, halves)| Link { neighbor, places: halves.concat() }).collect();
        Ok(Self { factor, places, length, links })
    }
}
