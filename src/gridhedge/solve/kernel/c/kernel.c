/* The kernel, as one unit for the compiler. Each file uses only those before it.
 *
 * Python calls the functions that are not static. They need no header of the C library, so the
 * compiler needs nothing of the machine that it runs on.
 */

#include "arrays.c"       /* memory, bit sets, sparse matrices and vectors */
#include "factors.c"      /* the basis matrix's LU factors, and solves with them */
#include "neighbours.c"   /* the choice of a first basis */
#include "basis.c"        /* an LP with a basis, and what both simplex methods do with it */
#include "dual.c"         /* the dual simplex method */
#include "primal.c"       /* the primal simplex method */
#include "simplex.c"      /* one LP, from any basis to its optimum */
#include "second_stage.c" /* form and solve the second stages of a batch */
#include "check.c"        /* check their solutions, and make their cuts */
#include "subspace.c"     /* the directions of the superbasic variables of a QP */
#include "active_set.c"   /* one QP with a proximal term, from any basis to its optimum */
#include "subproblems.c"  /* solve a batch of the subproblems of progressive hedging */
