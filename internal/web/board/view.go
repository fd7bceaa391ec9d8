package board

import (
	"fmt"
	"slices"

	"cmmail/storage"
)

// A View is the data of the template "board".
type View struct {
	Board
	Path    string // of the board's page, with its token
	Threads []*Thread

	// These are set on the owner's page only.
	Manage    string // the path that the owner's forms post to
	CSRFToken string // for those forms
	URL       string // the link to give to visitors
}

// A Thread is a post and its answers.
type Thread struct {
	Post
	View    *View
	Plays   string // the path of its recording's link; empty if it has none
	Answers []*Thread
}

// NewView returns a board as its visitors see it. prefix is the path of the public URL.
func NewView(store *storage.Store, b Board, prefix string) (*View, error) {
	posts, err := postsOf(store, b)
	if err != nil {
		return nil, fmt.Errorf("reading the posts: %w", err)
	}
	view := &View{Board: b, Path: prefix + Path + string(b.Token)}
	view.Threads = buildThreads(posts, view, prefix)
	return view, nil
}

// buildThreads arranges posts, which must be oldest first, as trees. A removed post is left out
// unless an answer to it is shown.
func buildThreads(posts []Post, view *View, prefix string) []*Thread {
	// An answer is younger than its parent. Going backwards, each post's answers are therefore
	// complete when it is reached, though newest first.
	answers := map[string][]*Thread{}
	for _, p := range slices.Backward(posts) {
		thread := &Thread{Post: p, View: view, Answers: answers[p.ID]}
		if p.Removed && len(thread.Answers) == 0 {
			continue
		}
		slices.Reverse(thread.Answers)
		if p.Link != "" {
			thread.Plays = prefix + "/cm/" + string(p.Link)
		}
		answers[p.Parent] = append(answers[p.Parent], thread)
	}

	threads := answers[""]
	slices.Reverse(threads)
	return threads
}
