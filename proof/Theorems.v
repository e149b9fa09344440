(* All that is claimed, in one place. proof/check prints the assumptions of each, and fails
   if there are any. docs/design/proof.md says the same in words. *)
From Tombola Require Export Broken.

(** * One instance, or one height *)

Theorem no_two_nodes_differ S s i j v w :
  reachable S s -> lucky S s -> In v (decided (of s i)) -> In w (decided (of s j)) -> v = w.
Proof. eauto using agreement. Qed.

Theorem a_unanimous_input_is_the_output S s input i v :
  reachable S s -> lucky S s -> runs S = Psync ->
  (forall j given, corrupt s j = false -> In (j, given) (inputs S) -> given = input) ->
  In v (decided (of s i)) -> v = input.
Proof. intros ran luck bits same (j & ? & given)%(validity S s ran luck). rewrite bits in given. eauto. Qed.

Theorem an_honest_node_checked_the_block S s i b :
  reachable S s -> lucky S s -> runs S = Chain ->
  In b (decided (of s i)) -> exists j, corrupt s j = false /\ In b (checked (of s j)).
Proof. intros ran luck blocks (j & ? & valid)%(validity S s ran luck). rewrite blocks in valid. eauto. Qed.

Theorem where_everyone_votes_every_run_is_lucky S stake s :
  everyone_votes S stake -> under_a_third S stake s -> lucky S s.
Proof. apply no_luck_needed. Qed.

Theorem other_quorums_bear_what_they_were_chosen_for S stake f s :
  all_speak S stake -> total S stake + f < 2 * quorum S -> f < weak_quorum S <= quorum S ->
  sum stake (corrupt s) (validators S) <= f -> lucky S s.
Proof. apply quorums_suffice. Qed.

(** * A chain *)

Theorem chains_are_prefixes net w i j :
  possible net w -> always_lucky net w -> prefix (chain_of w i) (chain_of w j) \/ prefix (chain_of w j) (chain_of w i).
Proof. eauto using one_final_chain, chains_are_final. Qed.

(* The block is the one that any node has, or will have, at that height. *)
Theorem a_finality_proof_is_of_the_chain net w h b :
  possible net w -> always_lucky net w -> no_lucky_forgery net w -> (forall blocks, runs (setup_after net blocks) = Chain) ->
  verifies net w h b ->
  exists before, length before = h /\ final net w (before ++ [b]) /\
                 forall i, prefix (before ++ [b]) (chain_of w i) \/ prefix (chain_of w i) (before ++ [b]).
Proof.
  intros ran luck no_forgery blocks proof. destruct (verified_is_final net w ran luck blocks no_forgery h b proof) as (before & ? & ?).
  exists before. eauto 6 using one_final_chain, chains_are_final.
Qed.

(* Under a third of each set that holds office, as stake_of gives it, is all that a chain needs. *)
Theorem where_everyone_votes_a_chain_is_lucky net w (members : roster -> list node) (stake_of : roster -> node -> N) :
  let made_of S set := validators S = members set /\ everyone_votes S (stake_of set) in
  (forall blocks, made_of (setup_after net blocks) (roster_after net blocks)) ->
  (forall b, has_held_office net w (roster_named net b) -> made_of (named_by net b) (roster_named net b)) ->
  (forall set h, has_held_office net w set ->
     3 * sum (stake_of set) (corrupt (instance w h)) (members set) < sum (stake_of set) (fun _ => true) (members set)) ->
  always_lucky net w /\ no_lucky_forgery net w.
Proof.
  intros made_of heights headers few.
  assert (luck : forall S set h, made_of S set -> has_held_office net w set -> lucky S (instance w h)).
  { intros S set h [same all] office. apply (no_luck_needed _ _ _ all). unfold under_a_third, total. rewrite same. auto. }
  split.
  - intros blocks proved. apply (luck _ _ _ (heights blocks)). now exists blocks.
  - intros h b r office bad. apply (luck _ _ h (headers b office) office). eauto using corrupt_commits.
Qed.

(** * The checker *)

Theorem the_checker_accepts_only_runs S events s : check S events = Accepted s -> run S events s.
Proof. apply check_sound. Qed.

Theorem the_checker_knows_a_third p nodes stake w inputs s :
  under_a_thirdb (unsampled p nodes stake w inputs) stake s = true -> lucky (unsampled p nodes stake w inputs) s.
Proof. apply unsampled_lucky. Qed.

Theorem the_checker_knows_luck p nodes T W w inputs s :
  luckyb (sampled p nodes T W w inputs) (map fst w) s = true -> lucky (sampled p nodes T W w inputs) s.
Proof. apply sampled_lucky. Qed.

(** * None of it is empty *)

Theorem there_are_runs :
  decides_in unanimous 1 1 /\ (forall i v, In (i, v) (inputs unanimous) -> v = 1) /\
  decides_in split 2 0 /\ decides_in lottery 1 7.
Proof.
  pose proof the_inputs_are_unanimous.
  auto using decides_in_the_first_iteration, decides_in_a_later_iteration, decides_with_a_sampled_committee.
Qed.

Theorem there_is_a_run_where_everyone_votes :
  exists s, reachable split s /\ everyone_votes split (fun _ => 1) /\ under_a_third split (fun _ => 1) s /\
            corrupt s 3 = true /\ In 0 (decided (of s 0)).
Proof.
  exists (last_of (check split after_a_restart)). split; [exists after_a_restart; apply check_sound; vm_compute; reflexivity |].
  split; [apply unsampled_everyone | vm_compute; auto].
Qed.

Theorem there_is_a_chain :
  (forall blocks, runs (setup_after changing blocks) = Chain) /\
  exists w, possible changing w /\ always_lucky changing w /\ chain_of w 0 = [7; 8] /\ chain_of w 4 = [7] /\
            no_lucky_forgery changing w /\ verifies changing w 1 8.
Proof. split; [now intros [] | apply a_chain_changes_its_validators]. Qed.

Theorem every_rule_is_needed f :
  exists s, steps (broken_step f split) start (fork f) s /\ lucky split s /\
            corrupt s 0 = false /\ corrupt s 2 = false /\ In 0 (decided (of s 0)) /\ In 1 (decided (of s 2)).
Proof. apply each_flaw_forks. Qed.
