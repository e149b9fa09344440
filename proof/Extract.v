(* Writes the checker as OCaml, for traces.ml to call. Numbers stay Coq's own. *)
From Coq Require Import Extraction ExtrOcamlBasic.
From Tombola Require Import Recorded.

Extraction "checker.ml" check sampled unsampled table_of under_a_thirdb luckyb.
