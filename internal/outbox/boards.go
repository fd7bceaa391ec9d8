package outbox

import (
	"cmp"
	"net/http"
	"slices"

	"cmmail/internal/board"
	"cmmail/internal/rewrite"
	"cmmail/storage"
)

const maxBoards = 100

func (o *Outbox) newBoard(v *visit) error {
	all, err := o.store.BoardsOf(v.owner)
	if err != nil || len(all) >= maxBoards {
		return o.done(v, "many-boards", err)
	}
	b, err := o.store.NewBoard(v.owner, cmp.Or(rewrite.CleanText(v.r.PostFormValue("title")), "A discussion"))
	if err == nil {
		o.goHome(v.w, v.r, "/boards/"+b.ID)
	}
	return err
}

// withBoard answers for another owner's board as for one that does not exist.
func (o *Outbox) withBoard(serve func(*visit, storage.Board) error) http.Handler {
	return o.withSession(func(v *visit) error {
		all, err := o.store.BoardsOf(v.owner)
		if i := slices.IndexFunc(all, func(b storage.Board) bool { return b.ID == v.r.PathValue("board") }); i >= 0 {
			return serve(v, all[i])
		}
		return cmp.Or(err, storage.ErrUnknownBoard)
	})
}

func (o *Outbox) showBoard(v *visit, b storage.Board) error {
	view, err := board.NewView(o.store, b, o.pages.Prefix)
	if err == nil {
		view.Manage, view.Proof, view.URL = o.pages.Prefix+"/outbox/boards/"+b.ID, v.proof(), o.cfg.PublicURL.String()+board.Path+string(b.Token)
		o.pages.Render(v.w, http.StatusOK, "board", view)
	}
	return err
}

func (o *Outbox) changeBoard(v *visit, b storage.Board) (err error) {
	switch action := v.r.PostFormValue("action"); action {
	case "delete":
		return o.done(v, "no-board", o.store.DeleteBoard(b.ID))
	case "close", "open":
		err = o.store.CloseBoard(b.ID, action == "close")
	default:
		err = o.store.RemovePost(b.ID, v.r.PostFormValue("remove"))
	}
	if err == nil {
		o.goHome(v.w, v.r, "/boards/"+b.ID)
	}
	return err
}
