// Command cmstore administers the media store, whether or not the server runs, and can serve it.
package main

import "cmmail/internal/app/cli"

type commands struct {
	List      listCommand      `cmd:""`
	Show      showCommand      `cmd:""`
	Stats     statsCommand     `cmd:""`
	Usage     usageCommand     `cmd:""`
	Extend    extendCommand    `cmd:""`
	Revoke    revokeCommand    `cmd:""`
	Delete    deleteCommand    `cmd:""`
	Link      linkCommand      `cmd:""`
	Reconvert reconvertCommand `cmd:""`
	Export    exportCommand    `cmd:""`

	Token tokenCommand `cmd:""`
	Board boardCommand `cmd:""`
	Key   keyCommands  `cmd:""`

	GC      gcCommand      `cmd:"" name:"gc"`
	Check   checkCommand   `cmd:""`
	Backup  backupCommand  `cmd:""`
	Restore restoreCommand `cmd:""`

	Serve   serveCommand   `cmd:""`
	Node    nodeCommands   `cmd:""`
	Migrate migrateCommand `cmd:""`

	Plan planCommand `cmd:""`
}

func main() {
	program := cli.Program{
		Name:     "cmstore",
		Summary:  "Look after the media that cmmta has stored.",
		SeeAlso:  "cmmta",
		Examples: []string{"list", "extend 0000002a 30d", "backup /backup/media.tar", "check"},
	}
	program.Main(&commands{})
}
