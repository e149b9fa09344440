(* What safety rests on: that a run has none of the unlucky draws. Where everyone votes there
   are none, as long as under a third of the stake is corrupt. *)
From Tombola Require Export Model.

(* Corrupt means so by the end of the run, so these count a node that is corrupted after it
   has spoken among the corrupt. *)

(* Two claims reach a quorum, although no honest node is counted for both. The corrupt draw
   twice and the others once at most: n + f draws. *)
Definition rival_quorums (S : setup) (s : state) (c d : claim) : Prop :=
  quorum S <= weight S c (signs s c) /\
  quorum S <= weight S d (fun i => corrupt s i || attempted s d i && negb (attempted s c i)).

(* The corrupt nodes' own draws make a certificate. *)
Definition corrupt_certificate (S : setup) (s : state) (c : claim) : Prop :=
  threshold S c <= weight S c (corrupt s).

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

(* eligibility.Everyone. Proposers are drawn all the same. *)
Definition everyone_votes (S : setup) (stake : node -> N) : Prop :=
  let n := total S stake in
  let f := (n - 1) / 3 in
  quorum S = (n + f) / 2 + 1 /\ weak_quorum S = f + 1 /\
  forall i c, match c with Propose _ _ => True | _ => seats S i c = stake i end.

Definition under_a_third (S : setup) (stake : node -> N) (s : state) : Prop :=
  3 * sum stake (corrupt s) (validators S) < total S stake.

Theorem no_luck_needed S stake s : everyone_votes S stake -> under_a_third S stake s -> lucky S s.
Proof.
  unfold everyone_votes, under_a_third. set (n := total S stake). intros (T & W & won) few.
  pose proof (N.div_mod' (n - 1) 3). pose proof (N.mod_lt (n - 1) 3).
  set (f := (n - 1) / 3) in *. pose proof (N.div_mod' (n + f) 2). pose proof (N.mod_lt (n + f) 2).
  assert (apart : forall c d, (forall i, seats S i c = stake i) -> (forall i, seats S i d = stake i) ->
                              ~ rival_quorums S s c d).
  { intros c d C D [first second]. unfold weight in *.
    rewrite (sum_ext _ stake) in first by auto. rewrite (sum_ext _ stake) in second by auto.
    match type of second with _ <= sum _ ?q _ =>
      pose proof (sum_overlap stake (signs s c) q (corrupt s) (validators S)) as overlap end.
    fold (total S stake) in overlap. fold n in overlap. lapply overlap; [lia |].
    intros i. unfold signs. now destruct (corrupt s i), (attempted s c i), (attempted s d i). }
  intros [r v w _ bad | r v l w _ _ bad | r v bad | r v bad | r v _ bad].
  1, 2: revert bad; apply apart; intros i; first [apply (won i (Vote _ _)) | apply (won i (Commit _ _))].
  all: unfold corrupt_certificate, weight in bad; cbn in bad; rewrite (sum_ext _ stake) in bad; [lia | intros i].
  - apply (won i (Vote _ _)).
  - apply (won i (Commit _ _)).
  - apply (won i (Input _ _)).
Qed.
