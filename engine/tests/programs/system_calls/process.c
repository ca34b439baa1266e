// build: cc -O2 -w
#include "show.h"
#include <pwd.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>
#include <sys/utsname.h>
#include <sys/wait.h>

int main(void) {
    char text[32];
    struct utsname system;
    struct sysinfo totals;
    struct rlimit limit;
    struct sched_param priority = {0};
    uid_t real, effective, saved;
    SHOW(uname(&system) + strcmp(system.machine, "x86_64")), SHOW(uname(BAD)), SHOW(sysinfo(&totals) + (totals.totalram > 0));
    SHOW(getresuid(&real, &effective, &saved) + (real == getuid())), SHOW(getauxval(AT_UID) == geteuid());
    SHOW(setuid(getuid())), SHOW(setgid(getgid())), SHOW(getgroups(-1, 0));
    SHOW(getpgid(0) == getpgrp()), SHOW(getpgid(INT32_MAX)), SHOW(getsid(INT32_MAX)), SHOW(wait(0));
    SHOW(getrandom(text, 32, 0)), SHOW(getrandom(text, 32, 64)), SHOW(getrandom(BAD, 32, 0));
    SHOW(getrlimit(99, &limit)), SHOW(setrlimit(RLIMIT_CORE, &(struct rlimit){2, 1}));
    SHOW(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0})), SHOW(prlimit(gettid(), RLIMIT_CORE, 0, &limit) + limit.rlim_max);
    SHOW(prctl(PR_SET_NAME, "a name that is too long")), SHOW(prctl(PR_GET_NAME, text) + strlen(text)), SHOW(prctl(9999));
    SHOW(getpriority(9, 0)), SHOW(setpriority(PRIO_PROCESS, 0, 19)), SHOW(getpriority(PRIO_PROCESS, 0));
    SHOW(sched_get_priority_max(SCHED_FIFO)), SHOW(sched_get_priority_min(99)), SHOW(sched_getparam(0, &priority));
    SHOW(sched_setscheduler(0, SCHED_OTHER, &priority)), SHOW(sched_getscheduler(0)), SHOW(sched_getscheduler(-1));
    SHOW(sched_setscheduler(0, SCHED_OTHER, &(struct sched_param){5})), SHOW(sched_setparam(0, &(struct sched_param){5}));
    SHOW(syscall(SYS_clone, CLONE_THREAD, 0L, 0L, 0L, 0L)), SHOW(syscall(SYS_arch_prctl, 9999, 0L)), SHOW(syscall(9999));
}
