(* The words that the model uses: claims, tables of nodes, and sums of seats. *)
From Coq Require Export Bool List NArith Lia.
From Coq Require Import FMapPositive.
Export ListNotations.
#[global] Open Scope N_scope.

Definition node := N.
Definition value := N. (* a bit, or a block's hash *)
Definition iteration := N.

Inductive claim :=
| Status (r : iteration)
| Input (r : iteration) (v : value)
| Propose (r : iteration) (v : value)
| Vote (r : iteration) (v : value)
| Commit (r : iteration) (v : value)
| Terminate (v : value).

Definition claim_eq (c d : claim) : {c = d} + {c <> d}.
Proof. decide equality; apply N.eq_dec. Defined.

Definition member {A} (eq : forall a b : A, {a = b} + {a <> b}) (a : A) (l : list A) : bool :=
  if in_dec eq a l then true else false.

Lemma member_in A eq (a : A) l : member eq a l = true <-> In a l.
Proof. unfold member. destruct in_dec; split; auto; discriminate. Qed.

(* A table has an entry for every node. It is a tree, so that the checker is quick. *)
Definition table (A : Type) : Type := A * PositiveMap.t A.
Definition all {A} (a : A) : table A := (a, PositiveMap.empty A).
Definition get {A} (t : table A) (i : node) : A :=
  match PositiveMap.find (N.succ_pos i) (snd t) with Some a => a | None => fst t end.
Definition set {A} (t : table A) (i : node) (a : A) : table A :=
  (fst t, PositiveMap.add (N.succ_pos i) a (snd t)).

Lemma get_all A (a : A) i : get (all a) i = a.
Proof. unfold get. cbn. now rewrite PositiveMap.gempty. Qed.

Lemma get_set A (t : table A) i a j : get (set t i a) j = if N.eq_dec j i then a else get t j.
Proof.
  unfold get, set. cbn. destruct N.eq_dec as [-> | differ].
  - now rewrite PositiveMap.gss.
  - rewrite PositiveMap.gso; auto. intros same. apply differ.
    now rewrite <- (N.pos_pred_succ j), same, N.pos_pred_succ.
Qed.

(* The sum of f over those of the nodes that are chosen. *)
Fixpoint sum (f : node -> N) (chosen : node -> bool) (nodes : list node) : N :=
  match nodes with
  | [] => 0
  | i :: rest => (if chosen i then f i else 0) + sum f chosen rest
  end.

Lemma sum_le f p q l : (forall i, p i = true -> q i = true) -> sum f p l <= sum f q l.
Proof.
  intros sub. induction l as [| i l]; cbn; [lia |].
  specialize (sub i). destruct (p i); [rewrite sub by auto | destruct (q i)]; lia.
Qed.

Lemma sum_ext f g p l : (forall i, f i = g i) -> sum f p l = sum g p l.
Proof. intros same. induction l; cbn; now rewrite ?same, ?IHl. Qed.

Lemma sum_zero p l : sum (fun _ => 0) p l = 0.
Proof. induction l; cbn; [| destruct p]; auto. Qed.

Lemma sum_overlap f p q both l :
  (forall i, p i = true -> q i = true -> both i = true) ->
  sum f p l + sum f q l <= sum f (fun _ => true) l + sum f both l.
Proof.
  intros sub. induction l as [| i l]; cbn; [lia |].
  specialize (sub i). destruct (p i), (q i); [rewrite sub by auto | destruct (both i) ..]; lia.
Qed.
