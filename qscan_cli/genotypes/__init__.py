"""Readers of VCF, BCF and PLINK files. All yield sparse blocks of variants."""
