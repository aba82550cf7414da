version 1.0

# A whole study: each chromosome's background, then the scan and the genes in chunks, their merges, and the regions'
# carriers and effects. docs/hpc.md describes the inputs.

struct Chromosome {
    String name
    Array[File] files  # .pgen, .pvar and .psam; .bgen with its .bgi and .sample; or .vcf.gz or .bcf with its index
}

struct Study {
    File pheno
    File? covars
    File? kinship
    Array[File] other_files
    Array[String] options
}

struct Machine {
    String image
    Int threads
    Int gigabytes
    Int preemptions
}

workflow qscan {
    input {
        String image
        Array[Chromosome]+ genotypes
        Array[Chromosome]+ common_genotypes = genotypes
        Int samples
        File pheno
        File? covars
        File? kinship
        Array[File] other_files = []
        Array[String] options = []
        Array[String] scan_options = ["--statistic", "omnibus", "--long", "16000"]
        Array[File] gene_files = []
        Array[String] gene_options = []
        Array[String] inspect_options = []
        Int chunks = 1
        Int threads = 2
        Int gigabytes = 2 + ceil(threads * (0.5 + samples / 500000.0) + samples / 80000.0)
        Int preemptions = 3
    }

    Study study = object {pheno: pheno, covars: covars, kinship: kinship, other_files: other_files, options: options}
    Machine machine = object {image: image, threads: threads, gigabytes: gigabytes, preemptions: preemptions}
    Array[String] memory = ["--memory", "~{gigabytes * 900}M"]  # the rest is the system's
    Boolean has_genes = length(gene_options) > 0

    scatter (chromosome in common_genotypes) {
        call fit as background {
            input: study = study, machine = machine, genotypes = chromosome.files, arguments = ["background"],
                prefix = "common.~{chromosome.name}", ending = "background.tsv"
        }
    }

    scatter (part in cross(genotypes, range(chunks))) {
        Array[String] chunk = flatten([["--chunk", "~{part.right + 1}/~{chunks}"], memory])
        String saved = "~{part.right + 1}-of-~{chunks}.qscan"
        call fit as scan {
            input: study = study, machine = machine, genotypes = part.left.files, backgrounds = background.main,
                arguments = flatten([["scan"], chunk, scan_options]), prefix = "genome.~{part.left.name}", ending = saved
        }
        if (has_genes) {
            call fit as genes {
                input: study = study, machine = machine, genotypes = part.left.files, backgrounds = background.main,
                    own_files = gene_files, arguments = flatten([["genes"], chunk, gene_options]),
                    prefix = "genes.~{part.left.name}", ending = saved
            }
        }
    }

    call merge as merge_scan { input: machine = machine, parts = scan.main, prefix = "genome" }
    if (has_genes) {
        call merge as merge_genes { input: machine = machine, parts = select_all(genes.main), prefix = "genes" }
    }

    scatter (chromosome in genotypes) {
        String names = chromosome.name
    }
    call split { input: machine = machine, regions = merge_scan.regions, chromosomes = names }
    scatter (k in range(length(genotypes))) {
        if (split.counts[k] != "0") {
            call fit as inspect {
                input: study = study, machine = machine, genotypes = genotypes[k].files, backgrounds = background.main,
                    own_files = [split.parts[k]], prefix = "genome.~{names[k]}", ending = "inspect.tsv",
                    arguments = flatten([["inspect", basename(split.parts[k])], memory, inspect_options])
            }
        }
    }
    if (length(select_all(inspect.main)) > 0) {
        call join_tables { input: machine = machine, tables = select_all(inspect.main) }
    }

    output {
        File regions = merge_scan.regions
        File? inspected = join_tables.table
        Array[File] scan_results = merge_scan.results
        Array[File]? gene_results = merge_genes.results
        Array[File] backgrounds = background.main
        Array[File] background_results = flatten(background.results)
    }
}

# Any command that fits the traits. It keeps nothing between attempts, and gives the same result in each.
task fit {
    input {
        Study study
        Machine machine
        Array[File] genotypes
        Array[File] backgrounds = []
        Array[File] own_files = []
        Array[String] arguments
        String prefix
        String ending
    }

    Array[File] tables = flatten([select_all([study.pheno, study.covars, study.kinship]), study.other_files])
    Array[File] files = flatten([genotypes, tables, backgrounds, own_files])
    Array[String] words = flatten([
        arguments,
        study.options,
        ["--pheno", basename(study.pheno), "--threads", "~{machine.threads}", "--out", "results/~{prefix}"],
        if defined(study.covars) then ["--covars", basename(select_first([study.covars]))] else [],
        if defined(study.kinship) then ["--kinship", basename(select_first([study.kinship]))] else []
    ])

    command <<<
        set -euo pipefail
        mapfile -t words <'~{write_lines(words)}'

        # Options name files without their folders, and an index must lie beside its file.
        for file in '~{sep="' '" files}'; do
            [ "$file" -ef "${file##*/}" ] || ln -s "$file" .
        done
        for file in '~{sep="' '" genotypes}'; do
            name=${file##*/}
            case $name in
            *.pgen) words+=(--pfile "${name%.pgen}") ;;
            *.bed) words+=(--bfile "${name%.bed}") ;;
            *.bgen) words+=(--bgen "$name") ;;
            *.sample) words+=(--sample "$name") ;;
            *.vcf.gz | *.vcf.bgz | *.bcf) words+=(--vcf "$name") ;;
            esac
        done
        for file in '~{sep="' '" backgrounds}'; do
            [ -z "$file" ] || words+=(--background "${file##*/}")
        done

        qscan "${words[@]}"
    >>>

    output {
        File main = "results/~{prefix}.~{ending}"
        Array[File] results = glob("results/*")
    }

    runtime {
        docker: machine.image
        cpu: machine.threads
        memory: "~{machine.gigabytes} GiB"
        disks: "local-disk ~{20 + ceil(size(files, "GiB"))} HDD"
        preemptible: machine.preemptions
        maxRetries: 1
    }
}

task merge {
    input {
        Machine machine
        Array[File] parts
        String prefix
    }

    command <<<
        qscan merge '~{sep="' '" parts}' --plot --out 'results/~{prefix}'
    >>>

    output {
        File regions = "results/~{prefix}.regions.tsv"
        Array[File] results = glob("results/*")
    }

    runtime {
        docker: machine.image
        cpu: 1
        memory: "~{machine.gigabytes} GiB"
        disks: "local-disk ~{20 + ceil(size(parts, "GiB"))} HDD"
        preemptible: machine.preemptions
        maxRetries: 1
    }
}

# A table of regions for each chromosome, so that only those with a region are fetched again.
task split {
    input {
        Machine machine
        File regions
        Array[String] chromosomes
    }

    command <<<
        set -euo pipefail
        mkdir parts
        awk -F '\t' '
            function bare(name) { sub(/^chr/, "", name); sub(/^0/, "", name); return name }
            function path(k) { return sprintf("parts/%06d.regions.tsv", k) }
            NR == FNR { number[bare($0)] = n = FNR; next }
            FNR == 1 { for (k = 1; k <= n; k++) print > path(k); next }
            !(bare($2) in number) { print "Error: no chromosome of `genotypes` is named " $2 > "/dev/stderr"; exit 1 }
            { print > path(k = number[bare($2)]); counts[k]++ }
            END { for (k = 1; k <= n; k++) print counts[k] + 0 }
        ' '~{write_lines(chromosomes)}' '~{regions}' >counts
    >>>

    output {
        Array[String] counts = read_lines("counts")
        Array[File] parts = glob("parts/*")
    }

    runtime {
        docker: machine.image
        cpu: 1
        memory: "1 GiB"
        disks: "local-disk 10 HDD"
        preemptible: machine.preemptions
        maxRetries: 1
    }
}

task join_tables {
    input {
        Machine machine
        Array[File] tables
    }

    command <<<
        awk 'NR == 1 || FNR > 1' '~{sep="' '" tables}' >genome.inspect.tsv
    >>>

    output {
        File table = "genome.inspect.tsv"
    }

    runtime {
        docker: machine.image
        cpu: 1
        memory: "1 GiB"
        disks: "local-disk 10 HDD"
        preemptible: machine.preemptions
        maxRetries: 1
    }
}
