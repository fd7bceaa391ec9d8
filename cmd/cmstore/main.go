// Command cmstore administers the media store, whether or not the server runs, and can serve it.
package main

import (
	"cmmail/internal/app/admin"
	"cmmail/internal/app/cli"
)

type commands struct {
	List      listCommand      `cmd:"" help:"List every sending, oldest first." example:"--json"`
	Show      showCommand      `cmd:"" help:"Show one sending, and what each link was used for." example:"0000002a"`
	Stats     statsCommand     `cmd:"" help:"Show the totals of the store."`
	Usage     usageCommand     `cmd:"" help:"Show each owner's use of their quota."`
	Extend    extendCommand    `cmd:"" help:"Make a sending's links last longer." example:"0000002a 30d|0000002a 2027-06-30"`
	Revoke    revokeCommand    `cmd:"" help:"Withdraw one recipient's link." example:"0000002a bob@example.net"`
	Delete    deleteCommand    `cmd:"" help:"Withdraw a sending, with all its links." example:"0000002a"`
	Link      linkCommand      `cmd:"" help:"Make a new link to a sending." example:"0000002a carol@example.net"`
	Reconvert reconvertCommand `cmd:"" help:"Make a sending's renditions anew." example:"0000002a"`
	Export    exportCommand    `cmd:"" help:"Write a sending's original to a file." example:"0000002a talk.mp4"`

	Token tokenCommand `cmd:"" help:"Make an owner's token for the upload API. It replaces their earlier one." example:"alice@example.org"`
	Board boardCommand `cmd:"" help:"Open a voice board for an owner, and print its URL." example:"alice@example.org 'Plans for May'"`
	Key   keyCommands  `cmd:"" help:"Look after recipients' keys and the server key."`

	GC      gcCommand      `cmd:"" name:"gc" help:"Delete all expendable media now, in the order of eviction." example:"--dry-run"`
	Check   checkCommand   `cmd:"" help:"Check the catalog against itself, the files and their hashes." example:"--repair"`
	Backup  backupCommand  `cmd:"" help:"Write the store to a tar file, while it stays in use." example:"/backup/media.tar"`
	Restore restoreCommand `cmd:"" help:"Unpack a backup into an empty data_dir." example:"/backup/media.tar"`

	Serve   serveCommand   `cmd:"" help:"Serve and convert media, with no SMTP listener, until SIGTERM." example:"--config media-node.toml"`
	Node    nodeCommands   `cmd:"" help:"Look after the nodes that share a store."`
	Migrate migrateCommand `cmd:"" help:"Move the store to another catalog, other blobs, or both." example:"--to /etc/cmmail/shared.toml"`

	Plan planCommand `cmd:"" help:"Solve a scheduling problem: a chart on a terminal, JSON otherwise." example:"--method max-min slides.json"`
}

func main() {
	cli.Program{
		Name: "cmstore", Summary: "Look after the media that cmmta has stored.", SeeAlso: "cmmta",
		Examples: []string{"list", "extend 0000002a 30d", "backup /backup/media.tar", "check"},
	}.Main(&commands{})
}

// flags are what every command takes.
type flags struct {
	cli.ConfigFlag
	cli.JSONFlag
}

// do runs an operation on the store that the flags name.
func do[In, Out any](f flags, op admin.Op[In, Out], in In, each func(Out) error) error {
	cfg, err := f.Load()
	if err != nil {
		return err
	}
	return op.Do(cfg, in, each)
}

// list prints what an operation yields, as a table or as a JSON array.
func list[In, Out any](f flags, op admin.Op[In, Out], in In, table cli.Table[Out]) error {
	return table.Print(f.JSONFlag, func(each func(Out) error) error { return do(f, op, in, each) })
}

// one prints the one thing that an operation yields, by show or as JSON.
func one[In, Out any](f flags, op admin.Op[In, Out], in In, show func(Out)) error {
	return do(f, op, in, func(out Out) error {
		if f.JSON {
			return cli.PrintJSON(out)
		}
		show(out)
		return nil
	})
}
