/* PETSc and MPI behind fixed-width types. Their handles, constants and index type are macros, which Rust cannot see.
 * ffi.rs declares these functions. Each that returns an int returns a PETSc error code. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <petscksp.h>
#include <petscsf.h>
#include <stdbool.h>
#include <stdint.h>

#if !PETSC_VERSION_GE(3, 18, 0)
#error "mchain-mpi needs PETSc 3.18 or later"
#endif
#if defined(PETSC_USE_COMPLEX) || !defined(PETSC_USE_REAL_DOUBLE)
#error "mchain-mpi needs a PETSc of real double-precision scalars"
#endif

/* ---- Errors ---- */

static char last_error[1024];

/* PETSc calls this at every frame on the way up. Only the first call says what went wrong. */
static PetscErrorCode remember(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode code,
                               PetscErrorType frame, const char *message, void *context) {
  (void)comm, (void)line, (void)file, (void)context;
  if (frame != PETSC_ERROR_INITIAL) return code;
  if (!message || strlen(message) < 2) PetscErrorMessage(code, &message, NULL);
  snprintf(last_error, sizeof last_error, "%s (in %s)", message ? message : "no reason given", function);
  return code;
}

const char *shim_last_error(void) { return last_error; }

bool shim_is_size_error(int code) { return code == PETSC_ERR_MEM || code == PETSC_ERR_INT_OVERFLOW; }

bool shim_is_option_error(int code) {
  return code == PETSC_ERR_ARG_UNKNOWN_TYPE || code == PETSC_ERR_ARG_WRONG || code == PETSC_ERR_ARG_OUTOFRANGE ||
         code == PETSC_ERR_ARG_WRONGSTATE || code == PETSC_ERR_ARG_INCOMP || code == PETSC_ERR_SUP ||
         code == PETSC_ERR_MISSING_FACTOR || code == PETSC_ERR_USER || code == PETSC_ERR_USER_INPUT ||
         code == PETSC_ERR_FILE_OPEN;
}

/* ---- Ranks ---- */

/* Our messages have a communicator of their own, so that none can be taken for one of PETSc's. */
static MPI_Comm ranks;
enum { PIECE_TAG, NOTICE_TAG };

int shim_start_mpi(int *rank, int *size, int *size_of_node) {
  MPI_Comm node;
  int granted;
  int failed = MPI_Init_thread(NULL, NULL, MPI_THREAD_FUNNELED, &granted) || MPI_Comm_dup(MPI_COMM_WORLD, &ranks) ||
               MPI_Comm_rank(ranks, rank) || MPI_Comm_size(ranks, size) ||
               MPI_Comm_split_type(ranks, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node) ||
               MPI_Comm_size(node, size_of_node) || MPI_Comm_free(&node);
  return failed ? PETSC_ERR_MPI : 0;
}

int shim_start_petsc(int count, char **arguments) {
  /* The ranks fill the cores already, and OpenBLAS would start a thread for each core on each of them. */
  void (*set_threads)(int) = (void (*)(int))dlsym(RTLD_DEFAULT, "openblas_set_num_threads");
  if (set_threads && !getenv("OPENBLAS_NUM_THREADS")) set_threads(1);
  PetscCall(PetscPushErrorHandler(remember, NULL));
  PetscCall(PetscOptionsSetValue(NULL, "-no_signal_handler", NULL));
  return PetscInitialize(&count, &arguments, NULL, NULL);
}

int shim_finish(void) {
  PetscCall(PetscFinalize());
  /* A launcher ends every rank once one exits with an error, so all must have had their say by then. */
  return MPI_Barrier(ranks) || MPI_Comm_free(&ranks) || MPI_Finalize() ? PETSC_ERR_MPI : 0;
}

void shim_abort(int exit_code) { MPI_Abort(MPI_COMM_WORLD, exit_code); }

int shim_gather(const double *own, int count, double *all) {
  PetscCallMPI(MPI_Allgather(own, count, MPI_DOUBLE, all, count, MPI_DOUBLE, ranks));
  return 0;
}

int shim_broadcast(uint8_t *bytes, int count, int from) {
  PetscCallMPI(MPI_Bcast(bytes, count, MPI_BYTE, from, ranks));
  return 0;
}

/* Synchronous, so that pieces cannot pile up at the receiver. */
int shim_send(const double *values, int count, int to) {
  PetscCallMPI(MPI_Ssend(values, count, MPI_DOUBLE, to, PIECE_TAG, ranks));
  return 0;
}

int shim_receive(double *values, int count, int from) {
  PetscCallMPI(MPI_Recv(values, count, MPI_DOUBLE, from, PIECE_TAG, ranks, MPI_STATUS_IGNORE));
  return 0;
}

/* An empty message that nobody need receive. */
void shim_send_notice(int to) {
  MPI_Request request;
  if (MPI_Isend(NULL, 0, MPI_BYTE, to, NOTICE_TAG, ranks, &request) == MPI_SUCCESS) MPI_Request_free(&request);
}

bool shim_has_notice(void) {
  int found = 0;
  MPI_Iprobe(MPI_ANY_SOURCE, NOTICE_TAG, ranks, &found, MPI_STATUS_IGNORE);
  return found;
}

/* ---- This PETSc, and its options ---- */

int64_t shim_largest_index(void) { return PETSC_MAX_INT; }

bool shim_has_hypre(void) { return PetscDefined(HAVE_HYPRE); }

int shim_has_option(const char *name, bool *present) {
  PetscBool found;
  PetscCall(PetscOptionsHasName(NULL, NULL, name, &found));
  *present = found;
  return 0;
}

int shim_set_option(const char *name, const char *value) { return PetscOptionsSetValue(NULL, name, value); }

int shim_clear_option(const char *name) { return PetscOptionsClearValue(NULL, name); }

int shim_unused_options(void (*visit)(void *, const char *), void *context) {
  PetscInt count;
  char **names, **values;
  PetscCall(PetscOptionsLeftGet(NULL, &count, &names, &values));
  for (PetscInt i = 0; i < count; i++) visit(context, names[i]);
  return PetscOptionsLeftRestore(NULL, &count, &names, &values);
}

/* A copy in PETSc's index type, for the caller to free. The caller has checked that the values fit. */
static PetscErrorCode to_indices(int64_t count, const uint32_t *values, PetscInt **indices) {
  PetscCall(PetscMalloc1(count, indices));
  for (int64_t i = 0; i < count; i++) (*indices)[i] = (PetscInt)values[i];
  return 0;
}

/* ---- Halos: a star forest whose roots are the owned states and whose leaves are the ghosts ---- */

int shim_halo_create(int64_t owned, int64_t ghost_count, const uint32_t *ghosts, PetscSF *halo, int64_t *arrivals) {
  PetscLayout layout;
  PetscInt *indices;
  const PetscInt *degrees;
  PetscCall(PetscLayoutCreateFromSizes(PETSC_COMM_WORLD, owned, PETSC_DECIDE, 1, &layout));
  PetscCall(to_indices(ghost_count, ghosts, &indices));
  PetscCall(PetscSFCreate(PETSC_COMM_WORLD, halo));
  PetscCall(PetscSFSetGraphLayout(*halo, layout, ghost_count, NULL, PETSC_COPY_VALUES, indices));
  PetscCall(PetscFree(indices));
  PetscCall(PetscLayoutDestroy(&layout));
  PetscCall(PetscSFComputeDegreeBegin(*halo, &degrees));
  PetscCall(PetscSFComputeDegreeEnd(*halo, &degrees));
  *arrivals = 0;
  for (int64_t i = 0; i < owned; i++) *arrivals += degrees[i];
  return 0;
}

int shim_halo_fetch(PetscSF halo, const double *owned, double *ghosts) {
  PetscCall(PetscSFBcastBegin(halo, MPI_DOUBLE, owned, ghosts, MPI_REPLACE));
  return PetscSFBcastEnd(halo, MPI_DOUBLE, owned, ghosts, MPI_REPLACE);
}

int shim_halo_deliver(PetscSF halo, const double *ghosts, double *arrivals) {
  PetscCall(PetscSFGatherBegin(halo, MPI_DOUBLE, ghosts, arrivals));
  return PetscSFGatherEnd(halo, MPI_DOUBLE, ghosts, arrivals);
}

int shim_halo_destroy(PetscSF halo) { return PetscSFDestroy(&halo); }

/* ---- Matrices ---- */

/* `inner` and `outer` count each row's entries in this rank's own columns, and in the others. */
int shim_matrix_create(int64_t rows, const uint32_t *inner, const uint32_t *outer, Mat *matrix, int64_t *first_row) {
  PetscInt *inner_counts, *outer_counts, first;
  PetscCall(to_indices(rows, inner, &inner_counts));
  PetscCall(to_indices(rows, outer, &outer_counts));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, rows, rows, PETSC_DETERMINE, PETSC_DETERMINE, 0, inner_counts, 0,
                         outer_counts, matrix));
  PetscCall(PetscFree(inner_counts));
  PetscCall(PetscFree(outer_counts));
  PetscCall(MatGetOwnershipRange(*matrix, &first, NULL));
  *first_row = first;
  return 0;
}

int shim_matrix_set_row(Mat matrix, int64_t row, int64_t count, const uint32_t *columns, const double *values) {
  PetscInt index = (PetscInt)row, *indices;
  PetscCall(to_indices(count, columns, &indices));
  PetscCall(MatSetValues(matrix, 1, &index, count, indices, values, INSERT_VALUES));
  PetscCall(PetscFree(indices));
  return 0;
}

int shim_matrix_assemble(Mat matrix) {
  PetscCall(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY);
}

int shim_matrix_transpose(Mat matrix, Mat *transpose) { return MatTranspose(matrix, MAT_INITIAL_MATRIX, transpose); }

int shim_matrix_destroy(Mat matrix) { return MatDestroy(&matrix); }

/* ---- Krylov solvers ---- */

typedef struct {
  KSP ksp;
  PetscErrorCode (*chosen_test)(KSP, PetscInt, PetscReal, KSPConvergedReason *, void *);
  bool (*goes_on)(void *, double);
  void *context;
} Krylov;

/* The test that the options chose, after which the caller may still end the solve. */
static PetscErrorCode test(KSP ksp, PetscInt iteration, PetscReal norm, KSPConvergedReason *reason, void *context) {
  Krylov *krylov;
  PetscCall(KSPGetApplicationContext(ksp, &krylov));
  PetscCall(krylov->chosen_test(ksp, iteration, norm, reason, context));
  if (*reason == KSP_CONVERGED_ITERATING && !krylov->goes_on(krylov->context, norm)) *reason = KSP_DIVERGED_ITS;
  return 0;
}

/* The destructor of a test's context takes void * up to PETSc 3.23 and void ** since, so only PETSc may call it. */
static PetscErrorCode wrap_chosen_test(Krylov *krylov) {
  void *context;
  __typeof__(&KSPConvergedDefaultDestroy) destroy;
  PetscCall(KSPGetAndClearConvergenceTest(krylov->ksp, &krylov->chosen_test, &context, &destroy));
  PetscCall(KSPSetApplicationContext(krylov->ksp, krylov));
  return KSPSetConvergenceTest(krylov->ksp, test, context, destroy);
}

int shim_krylov_create(Mat matrix, Krylov **created, const char **method, const char **preconditioner) {
  Krylov *krylov;
  PC pc;
  PetscCall(PetscNew(&krylov));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &krylov->ksp));
  PetscCall(KSPSetOperators(krylov->ksp, matrix, matrix));
  PetscCall(KSPSetFromOptions(krylov->ksp));
  PetscCall(wrap_chosen_test(krylov));
  PetscCall(KSPSetUp(krylov->ksp));
  PetscCall(KSPSetUpOnBlocks(krylov->ksp));
  PetscCall(KSPGetType(krylov->ksp, method));
  PetscCall(KSPGetPC(krylov->ksp, &pc));
  PetscCall(PCGetType(pc, preconditioner));
  *created = krylov;
  return 0;
}

/* The user's -ksp_rtol replaces `fall`, and -ksp_max_it may lower `*iterations`, which returns those taken. */
int shim_krylov_solve(Krylov *krylov, int64_t rows, double *right_side, double *solution, double fall,
                      int64_t *iterations, bool (*goes_on)(void *, double), void *context, bool *converged) {
  PetscInt limit = PETSC_MAX_INT, taken;
  KSPConvergedReason reason;
  Vec b, x;
  krylov->goes_on = goes_on;
  krylov->context = context;
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-ksp_rtol", &fall, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-ksp_max_it", &limit, NULL));
  PetscCall(KSPSetTolerances(krylov->ksp, fall, PETSC_DEFAULT, PETSC_DEFAULT, PetscMin(limit, *iterations)));
  PetscCall(VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, rows, PETSC_DECIDE, right_side, &b));
  PetscCall(VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, rows, PETSC_DECIDE, solution, &x));
  PetscCall(KSPSolve(krylov->ksp, b, x));
  PetscCall(KSPGetConvergedReason(krylov->ksp, &reason));
  PetscCall(KSPGetIterationNumber(krylov->ksp, &taken));
  *converged = reason > 0;
  *iterations = taken;
  PetscCall(VecDestroy(&b));
  return VecDestroy(&x);
}

int shim_krylov_destroy(Krylov *krylov) {
  PetscCall(KSPDestroy(&krylov->ksp));
  PetscCall(PetscFree(krylov));
  return 0;
}
