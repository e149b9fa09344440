(* What holds in every run, lucky or not. *)
From Tombola Require Export Luck.

Definition said (n : machine) (c : claim) : Prop := In (Attempted c) (journal n).

Lemma attempted_said s c i : attempted s c i = true <-> said (of s i) c.
Proof.
  unfold attempted, said. rewrite existsb_exists. split.
  - intros ([| d] & there & same); [| destruct claim_eq]; congruence.
  - intros there. exists (Attempted c). now destruct claim_eq.
Qed.

Lemma of_start i : of start i = Build_machine (restore []) [] [] [] [].
Proof. apply get_all. Qed.

Lemma of_change s i e f j : of (change s i e f) j = if N.eq_dec j i then f (of s i) else of s j.
Proof. apply get_set. Qed.

Lemma steps_snoc next s events t i e u :
  steps next s events t -> next t i e u -> steps next s (events ++ [(i, e)]) u.
Proof. induction 1; cbn; eauto using steps. Qed.

Lemma reachable_start S : reachable S start.
Proof. exists []. constructor. Qed.

Lemma reachable_step S s i e t : reachable S s -> step S s i e t -> reachable S t.
Proof. intros [events ran] next. eexists. eapply steps_snoc; eauto. Qed.

Lemma along_run S (P : state -> Prop) :
  P start -> (forall s i e t, reachable S s -> P s -> step S s i e t -> P t) ->
  forall s, reachable S s -> P s.
Proof.
  intros first next s [events ran]. pose proof (reachable_start S) as reached. revert first reached.
  induction ran; eauto using reachable_step.
Qed.

(** * Tickets, once they exist, go on existing *)

(* The tickets that exist would make a certificate. *)
Definition certified (S : setup) (s : state) (c : claim) : Prop :=
  threshold S c <= weight S c (signs s c).

Record grows (s t : state) : Prop := {
  stays_corrupt : forall i, corrupt s i = true -> corrupt t i = true;
  stays_said : forall i c, said (of s i) c -> said (of t i) c;
  stays_checked : forall i v, In v (checked (of s i)) -> In v (checked (of t i));
  stays_past : exists later, past t = later ++ past s;
}.

Lemma grows_refl s : grows s s.
Proof. split; auto. now exists []. Qed.

Lemma grows_trans s t u : grows s t -> grows t u -> grows s u.
Proof.
  intros [? ? ? [first since]] [? ? ? [second later]]. split; auto.
  exists (second ++ first). now rewrite later, since, app_assoc.
Qed.

Lemma step_grows S s i e t : step S s i e t -> grows s t.
Proof.
  destruct 1; (split; [unfold said; intros j; intros; auto .. | eexists [_]; reflexivity]).
  all: try (rewrite of_change; destruct N.eq_dec; subst; cbn; auto).
  unfold corrupt in *. rewrite member_in in *. now right.
Qed.

Lemma signs_grows s t c i : grows s t -> signs s c i = true -> signs t c i = true.
Proof. intros []. unfold signs. rewrite !orb_true_iff, !attempted_said. intuition. Qed.

Lemma certified_grows S s t c : grows s t -> certified S s c -> certified S t c.
Proof. intros more enough. eapply N.le_trans; [apply enough |]. apply sum_le. eauto using signs_grows. Qed.

Lemma certificate_grows S s t c senders : grows s t -> certificate S s c senders -> certificate S t c senders.
Proof. intros more (? & ? & ?). repeat split; eauto using signs_grows. Qed.

Lemma certificate_certified S s c senders : certificate S s c senders -> certified S s c.
Proof.
  intros (_ & real & enough). eapply N.le_trans; [apply enough |]. apply sum_le.
  intros i. rewrite member_in. auto.
Qed.

(* The past tells which tickets exist. *)
Definition recorded (s : state) : Prop := forall c i, drew (past s) c i = signs s c i.

Lemma recorded_start : recorded start.
Proof. intros c i. unfold signs, attempted. now rewrite of_start. Qed.

Lemma recorded_step S s i e t : recorded s -> step S s i e t -> recorded t.
Proof.
  intros so_far next c j. specialize (so_far c j). unfold drew, signs, attempted in *.
  destruct next; cbn [past change lose_key existsb fst snd reveals]; rewrite so_far, ?andb_false_r.
  1-6: rewrite of_change; destruct N.eq_dec as [-> | other]; auto.
  - rewrite N.eqb_refl. unfold corrupt. cbn. now destruct claim_eq, member.
  - now rewrite (proj2 (N.eqb_neq i j)) by auto.
  - rewrite andb_true_r, orb_assoc. f_equal. apply eq_true_iff_eq. unfold corrupt.
    rewrite orb_true_iff, !member_in, N.eqb_eq. reflexivity.
Qed.

Lemma all_recorded S s : reachable S s -> recorded s.
Proof. revert s. apply along_run; eauto using recorded_start, recorded_step. Qed.

(** * Each node keeps to its journal *)

(* true_of is whatever is known of the claims that have a certificate. *)
Record sound (S : setup) (true_of : claim -> Prop) (i : node) (n : machine) : Prop := {
  restorable : mem n = restore (journal n);
  held_true : forall c, holds n c -> used S c = true /\ true_of c;
  input_given : forall r v, said n (Input r v) -> In (i, v) (inputs S);
  vote_past : forall r v, said n (Vote r v) -> r < current (mem n) \/ r = current (mem n) /\ voted (mem n) = true;
  vote_once : forall r v w, said n (Vote r v) -> said n (Vote r w) -> v = w;
  commit_true : forall r v, said n (Commit r v) -> true_of (Vote r v);
  commit_locks : forall r v, said n (Commit r v) -> exists l w, lock (mem n) = Some (l, w) /\ r <= l;
  lock_true : forall l w, lock (mem n) = Some (l, w) -> l <= current (mem n) /\ true_of (Vote l w);
  decided_true : forall v, In v (decided n) -> exists r, true_of (Commit r v);
}.

Lemma sound_weaken S (P Q : claim -> Prop) i n : (forall c, P c -> Q c) -> sound S P i n -> sound S Q i n.
Proof.
  intros more [? heldP ? ? ? ? ? lockP decidedP]. split; eauto.
  - intros c there. destruct (heldP c there). auto.
  - intros l w there. destruct (lockP l w there). auto.
  - intros v there. destruct (decidedP v there). eauto.
Qed.

(* Splits a journal into its latest record and the earlier ones. *)
Ltac latest :=
  repeat match goal with
  | H : _ = _ \/ In _ (journal _) |- _ => destruct H as [H | H]; [try discriminate; injection H; clear H; intros; subst |]
  end.

Lemma enter_sound S P i n r : sound S P i n -> may_enter n r -> sound S P i (write (Entered r) n).
Proof.
  intros [same ? ? earlier ? ? ? locked ?] [later _]. unfold said, holds in *.
  split; unfold said, holds; cbn; intros; latest; eauto.
  - now rewrite same.
  - left. edestruct earlier; eauto; lia.
  - edestruct locked; eauto. split; [lia | auto].
Qed.

Lemma attempt_sound S P i n c : sound S P i n -> may_attempt S i n c -> sound S P i (write (Attempted c) n).
Proof.
  intros [same heldP ? earlier ? ? locks locked ?] may. unfold said, holds in *.
  split; [cbn [write mem journal]; now rewrite same | ..].
  all: destruct c; cbn in may; unfold said, holds; cbn; intros; latest; eauto.
  - tauto.
  - right. tauto.
  - edestruct earlier; eauto. tauto.
  - exfalso. destruct may as (-> & unvoted & _). edestruct earlier as [| []]; eauto; [lia | congruence].
  - exfalso. destruct may as (-> & unvoted & _). edestruct earlier as [| []]; eauto; [lia | congruence].
  - apply heldP, may.
  - do 2 eexists. split; [eauto | lia].
  - edestruct locks as (l & w & there & ?); eauto. apply locked in there. do 2 eexists. split; [eauto | lia].
  - match goal with H : Some _ = Some _ |- _ => injection H as <- <- end. split; [lia | apply heldP, may].
Qed.

Theorem all_sound S s : reachable S s -> forall i, sound S (certified S s) i (of s i).
Proof.
  revert s. apply (along_run S (fun s => forall i, sound S (certified S s) i (of s i))).
  { intros i. rewrite of_start. split; cbn; easy. }
  intros s i e t _ IH next j.
  apply sound_weaken with (P := certified S s). { eauto using certified_grows, step_grows. }
  destruct next as [c senders real | | | | r v there | m -> |]; [.. | apply IH].
  all: rewrite of_change; destruct N.eq_dec as [-> |]; auto using enter_sound, attempt_sound.
  all: destruct (IH i) as [same heldP]; split; cbn; rewrite <- ?same; eauto.
  - intros d [<- |]; auto. split; [apply real | eauto using certificate_certified].
  - intros w [<- |]; auto. exists r. now apply heldP.
  - easy.
Qed.

(** * A node never commits in an iteration that it has left *)

Definition precedes (s t : state) : Prop :=
  grows s t /\
  forall i, current (mem (of s i)) <= current (mem (of t i)) /\
            forall r v, said (of t i) (Commit r v) -> said (of s i) (Commit r v) \/ current (mem (of s i)) <= r.

Lemma precedes_refl s : precedes s s.
Proof. split; [apply grows_refl |]. split; [lia | auto]. Qed.

Lemma precedes_trans s t u : precedes s t -> precedes t u -> precedes s u.
Proof.
  intros [? first] [? second]. split; [eauto using grows_trans |]. intros i.
  destruct (first i) as [? early], (second i) as [? late]. split; [lia |].
  intros r v there. destruct (late r v there); [auto | right; lia].
Qed.

Lemma step_precedes S s i e t : reachable S s -> step S s i e t -> precedes s t.
Proof.
  intros reached next. split; [eauto using step_grows |]. intros j.
  destruct next as [| | r [later _] | c _ may | | m -> |]; [.. | apply (precedes_refl s)].
  all: rewrite of_change; destruct N.eq_dec as [-> |]; try apply (precedes_refl s).
  - unfold said. cbn. split; [lia |]. intros; latest; auto.
  - unfold said. destruct c; cbn in *; (split; [lia |]); intros; latest; auto. right. lia.
  - cbn. rewrite <- (restorable _ _ _ _ (all_sound S s reached i)). apply (precedes_refl s).
Qed.
