package outbox

import (
	"cmp"
	"fmt"
	"net/http"

	"cmmail/internal/mail/rewrite"
	"cmmail/internal/web/board"
)

// maxBoards is how many boards one owner may have.
const maxBoards = 100

func (o *Outbox) newBoard(req *request) error {
	boards, err := board.Of(o.store, req.owner)
	if err != nil {
		return fmt.Errorf("listing the boards: %w", err)
	}
	if len(boards) >= maxBoards {
		o.showOutcome(req, "many-boards")
		return nil
	}

	title := cmp.Or(rewrite.CleanText(req.r.PostFormValue("title")), "A discussion")
	b, err := board.New(o.store, req.owner, title)
	if err != nil {
		return fmt.Errorf("creating a board: %w", err)
	}
	o.redirect(req.w, req.r, "/boards/"+b.ID)
	return nil
}

// showBoard shows a board with the forms of its owner.
func (o *Outbox) showBoard(req *request, b board.Board) error {
	view, err := board.NewView(o.store, b, o.site.Prefix)
	if err != nil {
		return err
	}
	view.Manage = o.site.Prefix + "/outbox/boards/" + b.ID
	view.CSRFToken = req.csrfToken()
	view.URL = o.cfg.PublicURL.String() + board.Path + string(b.Token)
	o.site.Render(req.w, http.StatusOK, "board", view)
	return nil
}

// changeBoard deletes, closes or opens a board, or removes one of its posts.
func (o *Outbox) changeBoard(req *request, b board.Board) error {
	var err error
	switch req.r.PostFormValue("action") {
	case "delete":
		return o.deleteBoard(req, b)
	case "close":
		err = board.Close(o.store, b.ID, true)
	case "open":
		err = board.Close(o.store, b.ID, false)
	default:
		err = board.RemovePost(o.store, b.ID, req.r.PostFormValue("remove"))
	}
	if err != nil {
		return fmt.Errorf("changing a board: %w", err)
	}
	o.redirect(req.w, req.r, "/boards/"+b.ID)
	return nil
}

func (o *Outbox) deleteBoard(req *request, b board.Board) error {
	if err := board.Delete(o.store, b.ID); err != nil {
		return fmt.Errorf("deleting a board: %w", err)
	}
	o.showOutcome(req, "no-board")
	return nil
}
