package outbox

import (
	"cmp"
	"net/http"
	"slices"

	"cmmail/internal/mail/rewrite"
	"cmmail/internal/web/board"
)

const maxBoards = 100

func (o *Outbox) newBoard(v *visit) error {
	all, err := board.Of(o.store, v.owner)
	if err != nil || len(all) >= maxBoards {
		return o.done(v, "many-boards", err)
	}
	b, err := board.New(o.store, v.owner, cmp.Or(rewrite.CleanText(v.r.PostFormValue("title")), "A discussion"))
	if err == nil {
		o.goHome(v.w, v.r, "/boards/"+b.ID)
	}
	return err
}

// withBoard answers for another owner's board as for one that does not exist.
func (o *Outbox) withBoard(serve func(*visit, board.Board) error) http.Handler {
	return o.withSession(func(v *visit) error {
		all, err := board.Of(o.store, v.owner)
		if i := slices.IndexFunc(all, func(b board.Board) bool { return b.ID == v.r.PathValue("board") }); i >= 0 {
			return serve(v, all[i])
		}
		return cmp.Or(err, board.ErrUnknown)
	})
}

func (o *Outbox) showBoard(v *visit, b board.Board) error {
	view, err := board.NewView(o.store, b, o.pages.Prefix)
	if err == nil {
		view.Manage, view.Proof, view.URL = o.pages.Prefix+"/outbox/boards/"+b.ID, v.proof(), o.cfg.PublicURL.String()+board.Path+string(b.Token)
		o.pages.Render(v.w, http.StatusOK, "board", view)
	}
	return err
}

func (o *Outbox) changeBoard(v *visit, b board.Board) (err error) {
	switch action := v.r.PostFormValue("action"); action {
	case "delete":
		return o.done(v, "no-board", board.Delete(o.store, b.ID))
	case "close", "open":
		err = board.Close(o.store, b.ID, action == "close")
	default:
		err = board.RemovePost(o.store, b.ID, v.r.PostFormValue("remove"))
	}
	if err == nil {
		o.goHome(v.w, v.r, "/boards/"+b.ID)
	}
	return err
}
