//! Generates assembly from `instructions/templates.txt`, for `instructions/driver.c` to run.

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const TEMPLATES: &str = include_str!("../instructions/templates.txt");
/// By size, and without the stack pointer. The first seven need no REX prefix.
const GENERAL: [&str; 4] = [
    "rax rcx rdx rbx rbp rsi rdi r8 r9 r10 r11 r12 r13 r14 r15",
    "eax ecx edx ebx ebp esi edi r8d r9d r10d r11d r12d r13d r14d r15d",
    "ax cx dx bx bp si di r8w r9w r10w r11w r12w r13w r14w r15w",
    "al cl dl bl bpl sil dil r8b r9b r10b r11b r12b r13b r14b r15b",
];
const CHOICES_PER_SEQUENCE: usize = 30;

/// `GAP` can put the data beyond the reach of a 32-bit displacement from the code cache.
const DATA: &str = "
    .intel_syntax noprefix
    .section .note.GNU-stack, \"\", @progbits
    .section .tbss, \"awT\", @nobits; target: .skip 8
    .bss; .skip GAP; .skip 256; .balign 64; .skip 48; .globl state
    state: .skip 8 * 16; flags: .skip 8; x87: .skip 8; vector: .skip 512; red_zone: .skip 128; memory: .skip 512
    saved_stack: .skip 8; scratch: .skip 8; counter: .skip 8
    .skip 512; stack_red_zone: .skip 128; stack:
    .data; pointer: .quad function
    .text
    function: adc r10, r15; ret
    popping_function: ret 8
";

struct Generator {
    random: Xoshiro256PlusPlus,
    labels: u32,
}

impl Generator {
    fn word(&mut self, words: &'static str) -> &'static str {
        words.split(' ').collect::<Vec<&str>>().choose(&mut self.random).unwrap()
    }

    /// Replaces each `(a|b)` by one of its sides.
    fn choose_sides(&mut self, template: &str) -> String {
        let mut text = template.replace("st(1)", "st<1>");
        while let Some(close) = text.find(')') {
            let open = text[..close].rfind('(').unwrap();
            let side =
                text[open + 1..close].split('|').collect::<Vec<&str>>().choose(&mut self.random).unwrap().to_string();
            text.replace_range(open..=close, &side);
        }
        text.replace("st<1>", "st(1)")
    }

    /// An operand, and the code that sets its registers up.
    fn memory(&mut self, base: &str, index: &str) -> (String, String) {
        let offset = self.random.gen_range(0..400);
        match self.random.gen_range(0..7) {
            0 => (format!("[{base} + {offset}]"), format!("lea {base}, [rip + memory]")),
            1 => {
                (format!("[{base} + {index} * 8]"), format!("lea {base}, [rip + memory]; mov {index}, {}", offset / 8))
            }
            2 => (format!("fs:[{base} + {index} * 2 + 8]"), format!("mov {base}, offset local@tpoff; mov {index}, 9")),
            3 => (format!("fs:[local@tpoff + {offset}]"), String::new()),
            4 => (format!("[rsp - {}]", 32 + offset % 96), String::new()),
            _ => (format!("[rip + memory + {offset}]"), String::new()),
        }
    }

    fn choice(&mut self) -> String {
        let templates: Vec<&str> =
            TEMPLATES.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).collect();
        let template = templates.choose(&mut self.random).unwrap();
        let text = self.choose_sides(template);
        let mut pool: Vec<usize> = (0..if text.contains("%M") { 7 } else { 15 }).collect();
        // An address must stay out of the registers that instructions use without naming them.
        pool.retain(|&number| number > 3 || !text.contains("%m") && !text.contains("%M"));
        pool.retain(|&number| !text.contains("rep ") || number > 6);
        pool.shuffle(&mut self.random);
        let name = |size: usize, number: usize| GENERAL[size].split(' ').nth(number).unwrap();
        let (first, second) = (name(0, pool[0]), name(0, pool[1]));
        let (operand, setup) = self.memory(first, second);
        let borrows = (text.contains("%m") || text.contains("%M")) && !setup.is_empty();
        let others: Vec<usize> = (0..15).filter(|&number| !borrows || number != pool[0]).collect();
        self.labels += 1;
        let mut parts = text.split('%');
        let mut code = parts.next().unwrap().to_owned();
        for (kind, rest) in parts.map(|part| part.split_at(1)) {
            code += &match kind {
                "q" | "d" | "w" | "b" => {
                    name("qdwb".find(kind).unwrap(), *others.choose(&mut self.random).unwrap()).into()
                }
                "h" => self.word("ah bh ch dh").into(),
                "l" => self.word("al bl cl dl ah dh").into(),
                "c" => self.word("o no b ae e ne be a s ns p np l ge le g").into(),
                "x" | "y" => format!("{kind}mm{}", self.random.gen_range(0..16)),
                "i" => self.random.gen_range(0..128).to_string(),
                "I" => self.random.r#gen::<i32>().to_string(),
                "m" | "M" => operand.clone(),
                "A" => first.into(),
                "B" => second.into(),
                "L" => format!(".L{}", self.labels),
                _ => panic!("unknown placeholder in {template}"),
            };
            code += rest;
        }
        if borrows { format!("{setup}; {code}; mov {first}, 5\n") } else { code + "\n" }
    }

    fn sequence(&mut self, number: usize) -> String {
        let each =
            |count: usize, line: &dyn Fn(usize) -> String| (0..count).map(line).collect::<Vec<String>>().join("\n");
        let register = |n: usize| GENERAL[0].split(' ').nth(n).unwrap();
        let copy = |to: &str, from: &str| {
            each(16, &|n| format!("mov rax, [rip + {from} + 8 * {n}]; mov [rip + {to} + 8 * {n}], rax"))
        };
        let body: String = (0..CHOICES_PER_SEQUENCE).map(|_| self.choice()).collect();
        [
            // Code that the guest could overwrite is translated differently.
            if number.is_multiple_of(4) { ".section .writable, \"awx\"" } else { ".text" }.into(),
            format!("sequence{number}: push rbx; push rbp; push r12; push r13; push r14; push r15"),
            copy("stack_red_zone", "red_zone"),
            "fninit; fldpi; mov dword ptr [rip + counter], 3; push qword ptr [rip + flags]; popfq".into(),
            "mov [rip + saved_stack], rsp; lea rsp, [rip + stack]".into(),
            each(15, &|n| format!("mov {}, [rip + state + 8 * {n}]", register(n))),
            each(16, &|n| format!("vmovdqu ymm{n}, [rip + vector + 32 * {n}]")),
            format!("1:\n{body}"),
            // Repeats the body without touching the flags.
            "xchg rcx, [rip + counter]; lea ecx, [rcx - 1]; jrcxz 2f; xchg rcx, [rip + counter]; jmp 1b".into(),
            "2: xchg rcx, [rip + counter]".into(),
            each(15, &|n| format!("mov [rip + state + 8 * {n}], {}", register(n))),
            each(16, &|n| format!("vmovdqu [rip + vector + 32 * {n}], ymm{n}")),
            "mov rsp, [rip + saved_stack]; pushfq; pop qword ptr [rip + flags]; fstp qword ptr [rip + x87]".into(),
            copy("red_zone", "stack_red_zone"),
            "vzeroupper; pop r15; pop r14; pop r13; pop r12; pop rbp; pop rbx; ret\n".into(),
        ]
        .join("\n")
    }
}

pub fn assembly(seed: u64, sequences: usize, gap: u64) -> String {
    let mut generator = Generator { random: Xoshiro256PlusPlus::seed_from_u64(seed), labels: 0 };
    let code: String = (0..sequences).map(|number| generator.sequence(number)).collect();
    let table: String = (0..sequences).map(|number| format!("sequence{number}, ")).collect();
    format!("{}{code}.data; .globl sequences; sequences: .quad {table}0\n", DATA.replace("GAP", &gap.to_string()))
}
