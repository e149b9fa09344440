(* The theorems are not empty: these runs decide, and meet their assumptions. *)
From Coq Require Import PeanoNat.
From Tombola Require Export Recorded Chain.

Definition each (nodes : list node) (events : list event) : trace := flat_map (fun i => map (pair i) events) nodes.

Definition last_of (v : verdict) : state := match v with Accepted s => s | Refused _ => start end.

(* Node 3 wins every draw to propose that these runs need. *)
Definition proposals : wins :=
  flat_map (fun r => map (fun v => (Propose r v, table_of [(3, 1)])) [0; 1; 7; 8]) [1; 2].

Definition four (p : protocol) inputs : setup := unsampled p [0; 1; 2; 3] (fun _ => 1) proposals inputs.

(* A lucky run with a corrupt validator, in which node 0 decides v in iteration r. *)
Definition decides_in (S : setup) (r : iteration) (v : value) : Prop :=
  exists s, reachable S s /\ lucky S s /\ corrupt s 3 = true /\
            In v (decided (of s 0)) /\ holds (of s 0) (Commit r v) /\ current (mem (of s 0)) = r.

Ltac by_run S events luck :=
  exists (last_of (check S events)); split; [exists events; apply check_sound; vm_compute; reflexivity |];
  split; [apply luck; vm_compute; reflexivity | vm_compute; tauto].

Definition unanimous := four Psync [(0, 1); (1, 1); (2, 1)].

Definition agree_on (r : iteration) (v : value) (voters senders : list node) : trace :=
  each voters [Receive (Propose r v) [3]; Attempt (Vote r v)] ++
  each voters [Receive (Vote r v) senders; Attempt (Commit r v)] ++
  each voters [Receive (Commit r v) senders; Decide v].

Definition at_once : trace :=
  [(3, Corrupt)] ++ each [0; 1; 2] [Attempt (Input 1 1)] ++ each [0; 1; 2] [Receive (Input 1 1) [0; 1]] ++
  agree_on 1 1 [0; 1; 2] [0; 1; 2].

Example decides_in_the_first_iteration : decides_in unanimous 1 1.
Proof. by_run unanimous at_once unsampled_lucky. Qed.

Example the_inputs_are_unanimous : forall i v, In (i, v) (inputs unanimous) -> v = 1.
Proof. cbn. intuition congruence. Qed.

Definition split := four Psync [(0, 0); (1, 0); (2, 1); (3, 1)].

(* Node 3 is corrupted just after its Vote. Node 0 locks on 0 and restarts. Node 1 locks on 0
   too, and all decide it in the second iteration. *)
Definition after_a_restart : trace :=
  each [0; 1] [Attempt (Input 1 0)] ++ each [0; 1; 2; 3] [Receive (Input 1 0) [0; 1]] ++
  [(3, Attempt (Propose 1 0))] ++ each [0; 1; 3] [Receive (Propose 1 0) [3]; Attempt (Vote 1 0)] ++
  [(3, Corrupt)] ++ each [0; 1] [Receive (Vote 1 0) [0; 1; 3]; Attempt (Commit 1 0)] ++
  [(0, Restart (Build_memory 1 (Some (1, 0)) true true))] ++
  each [0; 1; 2] [Attempt (Status 2)] ++
  each [0; 1; 2] [Receive (Status 2) [1; 2]; Enter 2; Receive (Vote 1 0) [0; 1; 3]] ++
  agree_on 2 0 [0; 1; 2] [0; 1; 2].

Example decides_in_a_later_iteration : decides_in split 2 0.
Proof. by_run split after_a_restart unsampled_lucky. Qed.

(* Of six validators a few win each draw, and one of them two seats. The corrupt one also wins
   for another block, and node 5 never wins. *)
Definition lottery : setup :=
  sampled Chain [0; 1; 2; 3; 4; 5] 3 2
    [(Propose 1 7, table_of [(3, 1)]);
     (Vote 1 7, table_of [(1, 2); (4, 1)]); (Vote 1 8, table_of [(3, 1); (2, 1)]);
     (Commit 1 7, table_of [(0, 1); (3, 1); (4, 1)])] [].

Definition by_lottery : trace :=
  [(3, Corrupt)] ++ each [0; 1; 2; 4; 5] [Check 7] ++ agree_on 1 7 [0; 1; 2; 4; 5] [0; 1; 3; 4].

Example decides_with_a_sampled_committee : decides_in lottery 1 7.
Proof. by_run lottery by_lottery sampled_lucky. Qed.

(** * Two heights *)

(* Once there is a block, validator 2 leaves and validator 4 joins with twice the stake. *)
Definition stake (i : node) : N := if i =? 4 then 2 else 1.
Definition founders := unsampled Chain [0; 1; 2; 3] stake proposals [].
Definition successors := unsampled Chain [0; 1; 3; 4] stake proposals [].

Definition changing : network :=
  Build_network (fun blocks => match blocks with [] => founders | _ => successors end)
                (fun b => if b =? 7 then founders else successors)
                (fun blocks => match blocks with [] => 0 | _ => 1 end) (fun b => if b =? 7 then 0 else 1) (fun _ => 1).

Lemma play net h blocks b s events t :
  steps (step (setup_after net blocks)) s events t -> follows net blocks b ->
  forall w, possible net w -> instance w h = s -> length blocks = h ->
  Forall (fun '(i, e) => chain_of w i = blocks /\ match e with Check c => c = b | _ => True end) events ->
  exists next, possible net next /\ chain_of next = chain_of w /\
               forall k, instance next k = if Nat.eq_dec k h then t else instance w k.
Proof.
  intros ran named. induction ran as [s | s i e u rest t first _ IH]; intros w reached <- long fits.
  { exists w. repeat split; auto. intros k. now destruct Nat.eq_dec as [-> |]. }
  inversion fits as [| ? ? fit others]; subst. destruct fit as [own only].
  edestruct (IH (Build_world (fun k => if Nat.eq_dec k (length blocks) then u else instance w k) (chain_of w))) as (next & ? & ? & heights); auto.
  - eapply goes_on, (works net w i _ e); rewrite ?own, ?firstn_all; eauto. intros c ->. now subst.
  - cbn. now destruct Nat.eq_dec.
  - exists next. repeat split; auto. intros k. rewrite heights. cbn. now destruct Nat.eq_dec.
Qed.

Definition corrupted_start : state := lose_key start 3.
Definition first_height : trace := each [0; 1; 2; 4] [Check 7] ++ agree_on 1 7 [0; 1; 2; 4] [0; 1; 2].
Definition second_height : trace := each [0; 4] [Check 8] ++ agree_on 1 8 [0; 4] [0; 3; 4].
Definition after (S : setup) (events : trace) : state := last_of (replay (allowed S) corrupted_start events).

Example a_chain_changes_its_validators :
  exists w, possible changing w /\ always_lucky changing w /\ chain_of w 0 = [7; 8] /\ chain_of w 4 = [7] /\
            no_lucky_forgery changing w /\ verifies changing w 1 8.
Proof.
  assert (ran : forall S events, replay (allowed S) corrupted_start events = Accepted (after S events) ->
                                 steps (step S) corrupted_start events (after S events))
    by (intros S events; apply replay_steps, allowed_step).
  pose proof (goes_on _ _ _ (begins changing) (loses_key _ _ 3)) as w0.
  edestruct (play changing 0 [] 7 _ first_height _ (ran founders first_height ltac:(vm_compute; reflexivity)) (conj eq_refl eq_refl) _ w0) as (w1 & p1 & chains1 & heights1); auto.
  { repeat constructor. }
  assert (p2 := goes_on _ _ _ p1 (stores _ _ 0 7 ltac:(rewrite chains1, heights1; vm_compute; auto))).
  match type of p2 with possible _ ?w =>
    assert (p3 := goes_on _ _ _ p2 (stores _ w 4 7 ltac:(cbn [chain_of instance]; rewrite chains1, heights1; vm_compute; auto))) end.
  cbn [chain_of instance] in p3. rewrite chains1 in p3.
  edestruct (play changing 1 [7] 8 _ second_height _ (ran successors second_height ltac:(vm_compute; reflexivity)) (conj eq_refl eq_refl) _ p3) as (w4 & p4 & chains4 & heights4); auto.
  { apply heights1. } { repeat constructor. }
  assert (p5 := goes_on _ _ _ p4 (stores _ _ 0 8 ltac:(rewrite chains4, heights4; vm_compute; auto))).
  eexists. split; [apply p5 |].
  assert (third : forall S h, S = founders \/ S = successors -> lucky S (instance w4 h)).
  { intros S h sets. rewrite heights4. cbn [instance]. rewrite heights1.
    destruct sets as [-> | ->], h as [| [| h]]; apply unsampled_lucky; vm_compute; reflexivity. }
  refine (conj _ (conj _ (conj _ (conj _ _)))); try (cbn [chain_of]; rewrite chains4; reflexivity).
  - intros blocks _. apply third. destruct blocks; auto.
  - intros h b r _ bad. apply (third (named_by changing b) h); [cbn; destruct (b =? 7); auto | eauto using corrupt_commits].
  - apply (signed _ _ 1 8 1 [0; 3; 4]); [apply (handover changing _ 0 7), (signed _ _ 0 7 1 [0; 1; 2]); [apply from_genesis |] |].
    all: cbn [instance]; rewrite heights4; cbn [instance]; rewrite ?heights1.
    all: split; [reflexivity | split; [apply forallb_forall |]]; now vm_compute.
Qed.
