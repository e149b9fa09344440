(* A program that reads a trace, and a proof that it accepts only runs of the model. *)
From Tombola Require Export Model.

Definition holdsb (n : machine) (c : claim) : bool := member claim_eq c (held n).

(* Whether the node holds a certificate of Votes, or of Inputs, that passes the test. *)
Definition holds_votes (n : machine) (test : iteration -> value -> bool) : bool :=
  existsb (fun c => match c with Vote r v => test r v | _ => false end) (held n).
Definition holds_inputs (n : machine) (v : value) : bool :=
  existsb (fun c => match c with Input _ w => w =? v | _ => false end) (held n).
Definition holds_commits (n : machine) (v : value) : bool :=
  existsb (fun c => match c with Commit _ w => w =? v | _ => false end) (held n).

Definition holds_forb n v := holds_votes n (fun _ w => w =? v) || holds_inputs n v.

Definition unlocked_forb (n : machine) (v : value) : bool :=
  match lock (mem n) with
  | None => true
  | Some (l, w) => (w =? v) || holds_votes n (fun r u => (l <? r) && (u =? v))
  end.

Definition on_blocks (S : setup) : bool := match runs S with Chain => true | Psync => false end.

Definition may_enterb (n : machine) (r : iteration) : bool :=
  (current (mem n) <? r) && (holdsb n (Status r) || holds_votes n (fun k _ => k =? r)).

Definition may_attemptb (S : setup) (i : node) (n : machine) (c : claim) : bool :=
  let now := current (mem n) in
  match c with
  | Status r => (1 <? r) && ((r =? now) || (r =? now + 1))
  | Input r v => (r =? now) && existsb (fun given => (fst given =? i) && (snd given =? v)) (inputs S)
  | Propose r v => (r =? now) && (holds_forb n v || on_blocks S)
  | Vote r v =>
      (r =? now) && negb (voted (mem n)) && holdsb n (Propose r v) && unlocked_forb n v &&
      (holds_forb n v || on_blocks S && member N.eq_dec v (checked n))
  | Commit r v => (r =? now) && negb (committed (mem n)) && holdsb n (Vote r v)
  | Terminate v => holds_commits n v
  end.

Definition certificateb (S : setup) (s : state) (c : claim) (senders : list node) : bool :=
  used S c && forallb (signs s c) senders && (threshold S c <=? weight S c (fun i => member N.eq_dec i senders)).

Definition memory_eq (a b : memory) : {a = b} + {a <> b}.
Proof. repeat decide equality. Defined.

Definition allowed (S : setup) (s : state) (i : node) (e : event) : bool :=
  match e with
  | Receive c senders => certificateb S s c senders
  | Check _ | Corrupt => true
  | Enter r => may_enterb (of s i) r
  | Attempt c => used S c && may_attemptb S i (of s i) c
  | Decide v => holds_commits (of s i) v
  | Restart m => if memory_eq m (restore (journal (of s i))) then true else false
  end.

Definition effect (s : state) (i : node) (e : event) : state :=
  match e with
  | Receive c _ => change s i e (receive c)
  | Check v => change s i e (approve v)
  | Enter r => change s i e (write (Entered r))
  | Attempt c => change s i e (write (Attempted c))
  | Decide v => change s i e (output v)
  | Restart m => change s i e (reboot m)
  | Corrupt => lose_key s i
  end.

(* A refusal gives the events from the first that breaks a rule. *)
Inductive verdict := Accepted (last : state) | Refused (rest : trace).

Fixpoint replay (allowed : state -> node -> event -> bool) (s : state) (events : trace) : verdict :=
  match events with
  | [] => Accepted s
  | (i, e) :: rest => if allowed s i e then replay allowed (effect s i e) rest else Refused events
  end.

Definition check (S : setup) : trace -> verdict := replay (allowed S) start.

(** * Soundness *)

Ltac to_props :=
  repeat rewrite ?andb_true_iff, ?orb_true_iff, ?negb_true_iff, ?N.eqb_eq, ?N.ltb_lt, ?N.leb_le, ?member_in in *.

Lemma holds_votes_true n test : holds_votes n test = true -> exists r v, holds n (Vote r v) /\ test r v = true.
Proof. intros ([] & ? & ?)%existsb_exists; try discriminate. eauto. Qed.

Lemma holds_commits_true n v : holds_commits n v = true -> exists r, holds n (Commit r v).
Proof. intros ([] & ? & ?)%existsb_exists; try discriminate. to_props. subst. eauto. Qed.

Lemma holds_for_true n v : holds_forb n v = true -> holds_for n v.
Proof.
  unfold holds_for. intros [(r & w & ? & ?)%holds_votes_true | ([] & ? & ?)%existsb_exists]%orb_true_iff.
  all: try discriminate; to_props; subst; eauto.
Qed.

Lemma unlocked_for_true n v : unlocked_forb n v = true -> unlocked_for n v.
Proof.
  unfold unlocked_forb, unlocked_for. destruct lock as [[l w] |]; auto.
  intros [| (r & u & ? & test)%holds_votes_true]%orb_true_iff; to_props; auto. destruct test as [? ->]. eauto.
Qed.

Lemma on_blocks_true S : on_blocks S = true -> runs S = Chain.
Proof. unfold on_blocks. now destruct runs. Qed.

Lemma may_enter_true n r : may_enterb n r = true -> may_enter n r.
Proof.
  unfold may_enterb, may_enter, holdsb. to_props. intros [? [| (k & v & ? & ?)%holds_votes_true]]; auto.
  to_props. subst. eauto.
Qed.

Lemma may_attempt_true S i n c : may_attemptb S i n c = true -> may_attempt S i n c.
Proof.
  destruct c; cbn; unfold holdsb; to_props.
  all: try solve [intuition auto using holds_for_true, unlocked_for_true, on_blocks_true, holds_commits_true].
  intros [? ([j w] & ? & same)%existsb_exists]. to_props. destruct same as [<- <-]. auto.
Qed.

Lemma allowed_step S s i e : allowed S s i e = true -> step S s i e (effect s i e).
Proof.
  destruct e; cbn; intros ok.
  - unfold certificateb in ok. to_props. rewrite forallb_forall in ok. constructor. unfold certificate. tauto.
  - constructor.
  - constructor. now apply may_enter_true.
  - to_props. constructor; [| apply may_attempt_true]; tauto.
  - apply holds_commits_true in ok as [r ?]. econstructor; eauto.
  - constructor. now destruct memory_eq.
  - constructor.
Qed.

Lemma replay_steps allowed (next : state -> node -> event -> state -> Prop) :
  (forall s i e, allowed s i e = true -> next s i e (effect s i e)) ->
  forall events s last, replay allowed s events = Accepted last -> steps next s events last.
Proof.
  intros sound. induction events as [| [i e] rest IH]; cbn; intros s last.
  - intros [= <-]. constructor.
  - destruct (allowed s i e) eqn:ok; [eauto using steps | discriminate].
Qed.

Theorem check_sound S events last : check S events = Accepted last -> run S events last.
Proof. apply replay_steps, allowed_step. Qed.
