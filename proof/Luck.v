(* What safety rests on: that a run has none of the unlucky draws. Where everyone votes there
   are none, as long as under a third of the stake is corrupt. *)
From Tombola Require Export Model.

(* Here a node is corrupt if it is by the end of the run. *)

(* The event gives out a node's draw for the claim, won or lost. *)
Definition reveals (c : claim) (e : event) : bool :=
  match e with Corrupt => true | Attempt d => if claim_eq c d then true else false | _ => false end.

Definition drew (events : trace) (c : claim) (i : node) : bool :=
  existsb (fun x => (fst x =? i) && reveals c (snd x)) events.

(* c reaches a quorum. So does d, at a moment when all who have drawn for both are corrupt: those
   draw twice and the others once at most, which is n + f draws. *)
Definition rival_quorums (S : setup) (s : state) (c d : claim) : Prop :=
  quorum S <= weight S c (signs s c) /\
  exists later earlier, past s = later ++ earlier /\ quorum S <= weight S d (drew earlier d) /\
    forall i, drew earlier d i = true -> attempted s c i = true -> corrupt s i = true.

(* At some moment the claim has a certificate, and all who have drawn for it so far, winners and
   losers, are corrupt: f draws at most. To corrupt only the winners afterwards is not this. *)
Definition corrupt_certificate (S : setup) (s : state) (c : claim) : Prop :=
  exists later earlier, past s = later ++ earlier /\
    threshold S c <= weight S c (drew earlier c) /\ forall i, drew earlier c i = true -> corrupt s i = true.

Inductive unlucky (S : setup) (s : state) : Prop :=
| rival_votes r v w : v <> w -> rival_quorums S s (Vote r v) (Vote r w) -> unlucky S s
| overturned r v later w :
    v <> w -> r < later -> rival_quorums S s (Commit r v) (Vote later w) -> unlucky S s
| corrupt_votes r v : corrupt_certificate S s (Vote r v) -> unlucky S s
| corrupt_commits r v : corrupt_certificate S s (Commit r v) -> unlucky S s
| corrupt_inputs r v : runs S = Psync -> corrupt_certificate S s (Input r v) -> unlucky S s.

Definition lucky (S : setup) (s : state) : Prop := ~ unlucky S s.

(** * Where everyone votes *)

Definition total (S : setup) (stake : node -> N) : N := sum stake (fun _ => true) (validators S).

(* Proposers are drawn all the same. *)
Definition all_speak (S : setup) (stake : node -> N) : Prop :=
  forall i c, match c with Propose _ _ => True | _ => seats S i c = stake i end.

(* Committee.checkEveryone: any quorums that were chosen for f corrupt stake. *)
Theorem quorums_suffice S stake f s :
  all_speak S stake -> total S stake + f < 2 * quorum S -> f < weak_quorum S <= quorum S ->
  sum stake (corrupt s) (validators S) <= f -> lucky S s.
Proof.
  intros won T W few.
  assert (apart : forall c d, (forall i, seats S i c = stake i) -> (forall i, seats S i d = stake i) ->
                              ~ rival_quorums S s c d).
  { intros c d C D (first & _ & earlier & _ & second & both). unfold weight, total in *.
    rewrite (sum_ext _ stake) in first by auto. rewrite (sum_ext _ stake) in second by auto.
    match type of second with _ <= sum _ ?q _ =>
      lapply (sum_overlap stake (signs s c) q (corrupt s) (validators S)); [lia |] end.
    intros i [|]%orb_true_iff; auto. }
  assert (alone : forall c, (forall i, seats S i c = stake i) -> f < threshold S c -> ~ corrupt_certificate S s c).
  { intros c C above (_ & earlier & _ & enough & only). unfold weight in enough.
    rewrite (sum_ext _ stake) in enough by auto. pose proof (sum_le stake _ _ (validators S) only). lia. }
  intros [r v w _ bad | r v l w _ _ bad | r v bad | r v bad | r v _ bad]; revert bad; first [apply apart | apply alone].
  all: try (cbn; lia); intros i; first [apply (won i (Vote _ _)) | apply (won i (Commit _ _)) | apply (won i (Input _ _))].
Qed.

(* eligibility.Everyone *)
Definition everyone_votes (S : setup) (stake : node -> N) : Prop :=
  let n := total S stake in
  let f := (n - 1) / 3 in
  quorum S = (n + f) / 2 + 1 /\ weak_quorum S = f + 1 /\ all_speak S stake.

Definition under_a_third (S : setup) (stake : node -> N) (s : state) : Prop :=
  3 * sum stake (corrupt s) (validators S) < total S stake.

Theorem no_luck_needed S stake s : everyone_votes S stake -> under_a_third S stake s -> lucky S s.
Proof.
  unfold everyone_votes, under_a_third. set (n := total S stake). intros (T & W & won) few.
  pose proof (N.div_mod' (n - 1) 3). pose proof (N.mod_lt (n - 1) 3 ltac:(easy)).
  set (f := (n - 1) / 3) in *. pose proof (N.div_mod' (n + f) 2). pose proof (N.mod_lt (n + f) 2 ltac:(easy)).
  set (half := (n + f) / 2) in *. set (x := (n - 1) mod 3) in *. set (y := (n + f) mod 2) in *. clearbody half x y f.
  apply (quorums_suffice S stake f); auto; fold n; lia.
Qed.
