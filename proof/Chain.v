(* Heights, one after another, with validators and seeds that change. *)
From Coq Require Import PeanoNat.
From Tombola Require Export Safety.

Definition chain := list value. (* the oldest block first *)
Definition roster := N. (* the hash of a set of validators and their stakes *)

Record network := {
  (* The validators and the lottery of a height are any function of the blocks before it. *)
  setup_after : chain -> setup;
  (* A block's header names them too, truly or not. *)
  named_by : value -> setup;
  (* The same for the validators alone. A header also names those of the next height. *)
  roster_after : chain -> roster;
  roster_named : value -> roster;
  next_named : value -> roster;
}.

(* What a node makes sure of before it finds a block valid. *)
Definition follows (net : network) (blocks : chain) (b : value) : Prop :=
  named_by net b = setup_after net blocks /\ next_named net b = roster_after net (blocks ++ [b]).

Record world := { instance : nat -> state; chain_of : node -> chain }.

Definition genesis : world := Build_world (fun _ => start) (fun _ => []).

(* Each node goes by its own chain. That they all have one setup for a height is proved. *)
Inductive advance (net : network) (w : world) : world -> Prop :=
| works i h e s :
    (h <= length (chain_of w i))%nat ->
    step (setup_after net (firstn h (chain_of w i))) (instance w h) i e s ->
    (forall b, e = Check b -> follows net (firstn h (chain_of w i)) b) ->
    advance net w (Build_world (fun k => if Nat.eq_dec k h then s else instance w k) (chain_of w))
| stores i b :
    In b (decided (of (instance w (length (chain_of w i))) i)) ->
    advance net w (Build_world (instance w) (fun j => if N.eq_dec j i then chain_of w i ++ [b] else chain_of w j))
(* A key that is lost is lost for every height, past ones too. *)
| loses_key i :
    advance net w (Build_world (fun h => lose_key (instance w h) i) (chain_of w)).

Inductive possible (net : network) : world -> Prop :=
| begins : possible net genesis
| goes_on w next : possible net w -> advance net w next -> possible net next.

(* Each block has a certificate of Commits under the setup that the ones before it give. *)
Inductive final (net : network) (w : world) : chain -> Prop :=
| final_nil : final net w []
| final_snoc blocks r b :
    final net w blocks -> certified (setup_after net blocks) (instance w (length blocks)) (Commit r b) ->
    final net w (blocks ++ [b]).

Definition always_lucky (net : network) (w : world) : Prop :=
  forall blocks, final net w blocks -> lucky (setup_after net blocks) (instance w (length blocks)).

(* light.Verifier. It begins with the genesis's validators, and each handover leads to the next.
   It skips heights, so it checks a certificate under the seed that the header itself names. *)
Inductive trusted (net : network) (w : world) : roster -> Prop :=
| from_genesis : trusted net w (roster_after net [])
| handover h b : verifies net w h b -> trusted net w (next_named net b)
with verifies (net : network) (w : world) : nat -> value -> Prop :=
| signed h b r senders :
    trusted net w (roster_named net b) -> certificate (named_by net b) (instance w h) (Commit r b) senders ->
    verifies net w h b.

Definition has_held_office (net : network) (w : world) (validators : roster) : Prop :=
  exists blocks, final net w blocks /\ roster_after net blocks = validators.

(* In no set that has held office do the corrupt alone win a quorum, under any seed. *)
Definition no_lucky_forgery (net : network) (w : world) : Prop :=
  forall h b r, has_held_office net w (roster_named net b) ->
                ~ corrupt_certificate (named_by net b) (instance w h) (Commit r b).

Definition prefix (a b : chain) : Prop := exists rest, b = a ++ rest.

(** * Lists *)

Lemma firstn_snoc A (l : list A) h b : nth_error l h = Some b -> firstn (S h) l = firstn h l ++ [b].
Proof.
  revert l. induction h as [| h IH]; intros [| a l]; try discriminate.
  - now intros [= ->].
  - intros there. apply (f_equal (cons a)), IH, there.
Qed.

Lemma firstn_early A (l more : list A) h : (h <= length l)%nat -> firstn h (l ++ more) = firstn h l.
Proof. intros. rewrite firstn_app. replace (h - length l)%nat with O by lia. apply app_nil_r. Qed.

(** * What holds of every world *)

Lemma step_keeps S s i e t j :
  step S s i e t ->
  (forall b, In b (decided (of s j)) -> In b (decided (of t j))) /\
  (forall b, In b (checked (of t j)) -> In b (checked (of s j)) \/ e = Check b) /\
  (j <> i -> of t j = of s j).
Proof.
  destruct 1; try rewrite of_change; try destruct N.eq_dec; subst; cbn; intuition congruence.
Qed.

Lemma stored_decided net w : possible net w ->
  forall i h b, nth_error (chain_of w i) h = Some b -> In b (decided (of (instance w h) i)).
Proof.
  induction 1 as [| w next _ IH moves]; [now intros i [] |].
  destruct moves as [j k e s _ moves _ | j c there |]; intros i' h b; cbn; [.. | apply IH].
  - destruct Nat.eq_dec as [-> |]; auto. intros. apply (step_keeps _ _ _ _ _ i' moves). auto.
  - destruct N.eq_dec as [-> |]; auto. destruct (Nat.lt_ge_cases h (length (chain_of w j))).
    + rewrite nth_error_app1; auto.
    + rewrite nth_error_app2 by auto. destruct (h - _)%nat as [| []] eqn:past; try discriminate.
      intros [= <-]. now replace h with (length (chain_of w j)) by lia.
Qed.

Lemma speaker_is_there net w : possible net w ->
  forall i h c, said (of (instance w h) i) c -> (h <= length (chain_of w i))%nat.
Proof.
  induction 1 as [| w next _ IH moves]; [intros i h c; cbn; now rewrite of_start |].
  destruct moves as [j k e s there moves _ | j b _ |]; intros i' h c; cbn; [.. | apply IH].
  - destruct Nat.eq_dec as [-> |]; eauto. destruct (N.eq_dec i' j) as [-> | other]; auto.
    rewrite (proj2 (proj2 (step_keeps _ _ _ _ _ i' moves)) other). eauto.
  - intros spoke%IH. destruct N.eq_dec as [-> |]; auto. rewrite app_length. lia.
Qed.

Lemma always_recorded net w : possible net w -> forall h, recorded (instance w h).
Proof.
  induction 1 as [| w next _ IH moves]; [intros h; apply recorded_start |].
  destruct moves; intros k; cbn; [destruct Nat.eq_dec | |]; eauto using recorded_step.
  apply (recorded_step (setup_after net []) _ i Corrupt _ (IH k)). constructor.
Qed.

(* If all who reach a height have the same blocks before it, the height is a run of the model. *)
Lemma one_setup net w h blocks : possible net w ->
  (forall i, (h <= length (chain_of w i))%nat -> firstn h (chain_of w i) = blocks) ->
  reachable (setup_after net blocks) (instance w h) /\
  forall i b, In b (checked (of (instance w h) i)) -> follows net blocks b.
Proof.
  induction 1 as [| w next _ IH moves].
  { split; [apply reachable_start | intros i b; cbn; now rewrite of_start]. }
  destruct moves as [j k e s there moves named | j b _ | j]; cbn; intros same.
  - destruct (IH same) as [reached valid], Nat.eq_dec as [<- |]; auto. rewrite (same j there) in *.
    split; [eauto using reachable_step |]. intros i b fresh. apply (step_keeps _ _ _ _ _ i moves) in fresh as []; eauto.
  - apply IH. intros i there. specialize (same i). destruct N.eq_dec as [-> |]; auto.
    rewrite app_length, firstn_early in same by auto. apply same. lia.
  - destruct (IH same) as [reached valid]. split; [| apply valid]. eauto using reachable_step, corrupts.
Qed.

Lemma final_firstn net w blocks h : final net w blocks -> final net w (firstn h blocks).
Proof.
  induction 1 as [| blocks r b]; [rewrite firstn_nil; constructor |].
  destruct (Nat.le_gt_cases h (length blocks)); [now rewrite firstn_early |].
  rewrite firstn_all2 by (rewrite app_length; cbn; lia). eauto using final.
Qed.

(** * Safety *)

Section Safety.
  Variables (net : network) (w : world).
  Hypothesis ran : possible net w.
  Hypothesis luck : always_lucky net w.

  Definition settled (h : nat) : Prop :=
    (forall a b, final net w a -> final net w b -> length a = h -> length b = h -> a = b) /\
    (forall i, (h <= length (chain_of w i))%nat -> final net w (firstn h (chain_of w i))).

  Lemma settled_runs blocks : settled (length blocks) -> final net w blocks ->
    reachable (setup_after net blocks) (instance w (length blocks)) /\
    forall i b, In b (checked (of (instance w (length blocks)) i)) -> follows net blocks b.
  Proof.
    intros [unique stored] proved. apply one_setup; auto. intros i there.
    apply unique; auto using firstn_length_le.
  Qed.

  Lemma all_settled h : settled h.
  Proof.
    induction h as [| h IH]; split.
    - now intros [] [].
    - constructor.
    - intros ? ? [| a r x A X] [| b k y B Y]; try discriminate. rewrite !app_length. cbn. intros.
      assert (b = a) as -> by (apply (proj1 IH); auto; lia). assert (h = length a) as -> by lia.
      do 2 f_equal. eapply one_decision; eauto. now apply settled_runs.
    - intros i there. destruct (nth_error (chain_of w i) h) as [b |] eqn:stored; [| apply nth_error_None in stored; lia].
      rewrite (firstn_snoc _ _ _ _ stored). apply (stored_decided net) in stored; auto.
      assert (proved : final net w (firstn h (chain_of w i))) by (apply IH; lia).
      assert (long : length (firstn h (chain_of w i)) = h) by (apply firstn_length_le; lia).
      set (blocks := firstn h _) in *. clearbody blocks. subst h.
      destruct (decided_certified _ _ (proj1 (settled_runs blocks IH proved)) i b stored). eauto using final.
  Qed.

  Theorem chains_are_final i : final net w (chain_of w i).
  Proof. rewrite <- (firstn_all (chain_of w i)). now apply all_settled. Qed.

  Theorem one_final_chain a b : final net w a -> final net w b -> prefix a b \/ prefix b a.
  Proof.
    assert (shorter : forall a b, final net w a -> final net w b -> (length a <= length b)%nat -> prefix a b).
    { intros x y ? ? ?. exists (skipn (length x) y). rewrite <- (firstn_skipn (length x) y) at 1. f_equal.
      apply (proj1 (all_settled (length x))); auto using final_firstn, firstn_length_le. }
    destruct (Nat.le_ge_cases (length a) (length b)); auto.
  Qed.

  Hypothesis on_blocks : forall blocks, runs (setup_after net blocks) = Chain.

  Lemma proved_is_final h r b senders :
    certificate (named_by net b) (instance w h) (Commit r b) senders ->
    ~ corrupt_certificate (named_by net b) (instance w h) (Commit r b) ->
    exists blocks, length blocks = h /\ final net w (blocks ++ [b]) /\ follows net blocks b.
  Proof.
    intros proof%certificate_certified trust.
    destruct (honest_sender _ _ _ _ (always_recorded net w ran h) (grows_refl _) proof trust) as (i & _ & spoke).
    pose proof (speaker_is_there net w ran _ _ _ spoke) as there.
    pose proof (proj2 (all_settled h) i there) as proved. apply firstn_length_le in there.
    set (blocks := firstn h _) in *. clearbody blocks. subst h. exists blocks. split; auto.
    destruct (settled_runs blocks (all_settled _) proved) as [reached named].
    apply (commit_true _ _ _ _ (all_sound _ _ reached i)), (votes_certified_vouched _ _ reached (luck _ proved)) in spoke.
    destruct spoke as (j & _ & valid). rewrite on_blocks in valid.
    rewrite (proj1 (named j b valid)) in proof. eauto using final.
  Qed.

  Hypothesis no_forgery : no_lucky_forgery net w.

  Lemma trusted_held_office validators : trusted net w validators -> has_held_office net w validators.
  Proof.
    revert validators. fix IH 2. intros ? [| ? ? [h b r senders earlier proof]]; [exists []; auto using final_nil |].
    destruct (proved_is_final h r b senders proof (no_forgery _ _ _ (IH _ earlier))) as (blocks & _ & ? & _ & ->).
    now exists (blocks ++ [b]).
  Qed.

  Theorem verified_is_final h b : verifies net w h b -> exists blocks, length blocks = h /\ final net w (blocks ++ [b]).
  Proof.
    intros [k c r senders known proof].
    destruct (proved_is_final k r c senders proof) as (blocks & ? & ? & _); eauto using trusted_held_office.
  Qed.
End Safety.
