(* Agreement and validity in one instance. *)
From Tombola Require Export Invariants.

Section Safety.
  Variables (S : setup) (last : state).
  Hypothesis ran : reachable S last.
  Hypothesis luck : lucky S last.

  (* Either an honest node that passes the test has attempted the claim, or all such who drew are corrupt. *)
  Lemma honest_or_none s c (test : node -> bool) : recorded s -> grows s last ->
    (exists i, test i = true /\ corrupt last i = false /\ said (of s i) c) \/
    forall i, drew (past s) c i = true -> test i = true -> corrupt last i = true.
  Proof.
    intros told before.
    destruct (existsb (fun x => reveals c (snd x) && test (fst x) && negb (corrupt last (fst x))) (past s)) eqn:some; [left | right].
    - apply existsb_exists in some as ([i e] & there & [[shown ?]%andb_true_iff honest%negb_true_iff]%andb_true_iff).
      exists i. repeat split; auto. assert (signed : signs s c i = true).
      { rewrite <- told. apply existsb_exists. exists (i, e). cbn. now rewrite N.eqb_refl. }
      apply orb_true_iff in signed as [bad |]; [| now apply attempted_said].
      apply (stays_corrupt _ _ before) in bad. cbn in honest. congruence.
    - intros i (x & there & [<-%N.eqb_eq shown]%andb_true_iff)%existsb_exists passes. apply not_false_iff_true. intros honest.
      apply not_true_iff_false in some. apply some, existsb_exists. exists x. now rewrite !andb_true_iff, negb_true_iff.
  Qed.

  Lemma weight_drew s c : recorded s -> weight S c (signs s c) <= weight S c (drew (past s) c).
  Proof. intros told. apply sum_le. intros i. now rewrite told. Qed.

  Lemma honest_sender s c :
    recorded s -> grows s last -> certified S s c -> ~ corrupt_certificate S last c ->
    exists i, corrupt last i = false /\ said (of s i) c.
  Proof.
    intros told before enough few. destruct (honest_or_none s c (fun _ => true) told before) as [(i & _ & ?) |]; eauto.
    destruct few, (stays_past _ _ before) as [later since]. exists later, (past s).
    repeat split; auto. eapply N.le_trans; [| now apply weight_drew]. assumption.
  Qed.

  Lemma shared_sender s c d :
    recorded s -> grows s last -> quorum S <= weight S c (signs last c) -> quorum S <= weight S d (signs s d) ->
    ~ rival_quorums S last c d -> exists i, said (of last i) c /\ said (of s i) d.
  Proof.
    intros told before first second apart.
    destruct (honest_or_none s d (attempted last c) told before) as [(i & ?%attempted_said & _ & ?) |]; eauto.
    destruct apart, (stays_past _ _ before) as [later since]. split; auto. exists later, (past s).
    repeat split; auto. eapply N.le_trans; [| now apply weight_drew]. assumption.
  Qed.

  (* No iteration has certificates of Votes for two values. *)
  Lemma one_value r v w : certified S last (Vote r v) -> certified S last (Vote r w) -> v = w.
  Proof.
    intros first second. destruct (N.eq_dec v w) as [| differ]; auto.
    destruct (shared_sender last (Vote r v) (Vote r w)) as (i & ? & ?); eauto using grows_refl, all_recorded.
    - intros bad. eauto using rival_votes.
    - eapply vote_once; eauto using all_sound.
  Qed.

  Lemma commits_follow_votes r v : certified S last (Commit r v) -> certified S last (Vote r v).
  Proof.
    intros enough. destruct (honest_sender last (Commit r v)) as (i & _ & spoke); eauto using grows_refl, all_recorded.
    - intros bad. eauto using corrupt_commits.
    - exact (commit_true _ _ _ _ (all_sound S last ran i) _ _ spoke).
  Qed.

  (** * The lock *)

  Section Decision.
    Variables (r : iteration) (v : value).
    Hypothesis decision : certified S last (Commit r v).

    (* Those who commit in r, be it only later in the run, have since voted for v alone. *)
    Definition loyal (s : state) : Prop :=
      forall i later w, said (of last i) (Commit r v) -> r < later -> said (of s i) (Vote later w) -> w = v.

    Lemma loyal_votes s later w : reachable S s -> grows s last -> loyal s -> r <= later -> certified S s (Vote later w) -> w = v.
    Proof.
      intros reached before kept since enough. destruct (N.eq_dec r later) as [<- | differ].
      { apply (one_value r); eauto using certified_grows, commits_follow_votes. }
      destruct (N.eq_dec v w) as [| other]; auto. assert (r < later) by lia.
      destruct (shared_sender s (Commit r v) (Vote later w)) as (i & ? & ?); eauto using all_recorded.
      intros bad. eauto using overturned.
    Qed.

    (* The first to break faith would need a certificate that only a broken faith can make. *)
    Lemma always_loyal s : reachable S s -> precedes s last -> loyal s.
    Proof.
      revert s. apply (along_run S (fun s => precedes s last -> loyal s)).
      { intros _ i later w _ _. now rewrite of_start. }
      intros s i e t reached IH next after.
      assert (before : precedes s last) by eauto using precedes_trans, step_precedes.
      specialize (IH before). intros j later w committer since.
      destruct next as [| | | c _ may | | |]; [.. | now apply IH].
      all: rewrite of_change; destruct N.eq_dec as [-> |]; try now apply IH.
      all: unfold said; cbn; intros; latest; try now apply (IH i later).
      destruct may as (now & _ & _ & unlocked & _), before as [more order], (all_sound S s reached i) as [_ heldP _ _ _ _ locks locked _].
      destruct (proj2 (order i) r v committer) as [already |]; [| lia].
      destruct (locks r v already) as (l & u & is_lock & recent).
      unfold unlocked_for in unlocked. rewrite is_lock in unlocked. destruct unlocked as [-> | (k & newer & there)].
      - apply (loyal_votes s l); auto. now apply locked.
      - apply (loyal_votes s k); auto; [lia | now apply heldP].
    Qed.
  End Decision.

  Theorem one_decision r v k w : certified S last (Commit r v) -> certified S last (Commit k w) -> v = w.
  Proof.
    intros first second. destruct (N.le_ge_cases r k); [symmetry; apply (loyal_votes r v first last k) | apply (loyal_votes k w second last r)].
    all: auto using grows_refl, always_loyal, precedes_refl, commits_follow_votes.
  Qed.

  Lemma decided_certified i v : In v (decided (of last i)) -> exists r, certified S last (Commit r v).
  Proof. apply (decided_true _ _ _ _ (all_sound S last ran i)). Qed.

  Theorem agreement i j v w : In v (decided (of last i)) -> In w (decided (of last j)) -> v = w.
  Proof. intros [r ?]%decided_certified [k ?]%decided_certified. eauto using one_decision. Qed.

  (** * Validity *)

  Definition vouched (v : value) : Prop :=
    exists i, corrupt last i = false /\
              match runs S with Psync => In (i, v) (inputs S) | Chain => In v (checked (of last i)) end.

  Definition votes_vouched (s : state) : Prop :=
    forall i r v, corrupt last i = false -> said (of s i) (Vote r v) -> vouched v.

  Lemma certificate_vouched s r v : reachable S s -> grows s last -> votes_vouched s -> certified S s (Vote r v) -> vouched v.
  Proof.
    intros reached before kept enough. destruct (honest_sender s (Vote r v)) as (i & ? & ?); eauto using all_recorded.
    intros bad. eauto using corrupt_votes.
  Qed.

  Lemma always_vouched s : reachable S s -> grows s last -> votes_vouched s.
  Proof.
    revert s. apply (along_run S (fun s => grows s last -> votes_vouched s)).
    { intros _ i r v _. now rewrite of_start. }
    intros s i e t reached IH next after.
    assert (before : grows s last) by eauto using grows_trans, step_grows.
    specialize (IH before). intros j r v honest.
    destruct next as [| | | c _ may | | |]; [.. | now apply IH].
    all: rewrite of_change; destruct N.eq_dec as [-> |]; try now apply IH.
    all: unfold said; cbn; intros; latest; try now apply (IH i r).
    pose proof (held_true _ _ _ _ (all_sound S s reached i)) as heldP.
    destruct may as (_ & _ & _ & _ & [(k & [there | there]) | [blocks valid]]).
    - apply (certificate_vouched s k); auto. now apply heldP.
    - apply heldP in there as [in_use enough]. unfold used in in_use. unfold vouched.
      destruct (runs S) eqn:bits; [| discriminate].
      destruct (honest_sender s (Input k v)) as (j & ? & spoke); eauto using all_recorded.
      + intros bad. eauto using corrupt_inputs.
      + exists j. split; auto. exact (input_given _ _ _ _ (all_sound S s reached j) _ _ spoke).
    - exists i. rewrite blocks. split; auto. now apply before.
  Qed.

  Lemma votes_certified_vouched r v : certified S last (Vote r v) -> vouched v.
  Proof. eauto using certificate_vouched, always_vouched, grows_refl. Qed.

  Theorem validity i v : In v (decided (of last i)) -> vouched v.
  Proof. intros [r ?]%decided_certified. eauto using votes_certified_vouched, commits_follow_votes. Qed.
End Safety.
